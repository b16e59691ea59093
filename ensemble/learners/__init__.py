"""The learners that a configuration can name. A new one is a function and a line here.

They are listed by import path, so that reading a configuration loads no learning library.
"""

ONLINE_LEARNERS = {
    "online-naive-bayes": "ensemble.learners.river_models:naive_bayes",
    "online-logistic": "ensemble.learners.online_logistic:OnlineLogistic",
    "hat": "ensemble.learners.river_models:hoeffding_adaptive_tree",
    "arf": "ensemble.learners.river_models:adaptive_random_forest",
    "srp": "ensemble.learners.river_models:streaming_random_patches",
}

BATCH_LEARNERS = {
    "logistic": "ensemble.learners.sklearn_models:Logistic",
    "naive-bayes": "ensemble.learners.sklearn_models:NaiveBayes",
    "tree": "ensemble.learners.sklearn_models:Tree",
    "forest": "ensemble.learners.sklearn_models:Forest",
    "lightgbm": "ensemble.learners.boosting:Boosting",
    "logit": "ensemble.learners.logit:Logit",
    "latent-class": "ensemble.learners.logit:LatentClass",
}

CHOICE_LEARNERS = ("logit", "latent-class")
"""The batch learners that read the `[choice]` table."""
