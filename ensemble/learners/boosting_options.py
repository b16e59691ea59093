"""The options that LightGBM accepts, and that do nothing here or keep it from fitting."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from lightgbm.basic import LightGBMError, _ConfigAliases

from ensemble.errors import ConfigError
from ensemble.learners.boosting import BAG_ABOVE, Boosting
from ensemble.trips.schema import Column
from ensemble.trips.training_set import TrainingSet

_MAIN_NAMES = {
    alias: name
    for name, aliases in _ConfigAliases._get_all_param_aliases().items()
    for alias in aliases
}
_ELSEWHERE = """
    device_type gpu_device_id gpu_device_id_list gpu_platform_id gpu_use_dp num_gpu
    forcedbins_filename forcedsplits_filename local_listen_port machine_list_filename machines
    num_machines parser_config_file time_out
"""
_BY_COLUMN = """
    cegb_penalty_feature_coupled cegb_penalty_feature_lazy feature_contri interaction_constraints
    max_bin_by_feature monotone_constraints
"""
_UNUSED = {
    "modeshift sets it itself": """
        categorical_feature deterministic force_col_wise force_row_wise num_class num_threads
        objective verbosity
    """,
    "it is for two classes only; for rare modes, give the member a `remedy`": """
        is_unbalance neg_bagging_fraction pos_bagging_fraction scale_pos_weight
    """,
    "it is for another objective than multiclass": """
        alpha bagging_by_query fair_c label_gain lambdarank_norm
        lambdarank_position_bias_regularization lambdarank_truncation_level objective_seed
        poisson_max_delta_step reg_sqrt sigmoid tweedie_variance_power
    """,
    "a fit has no validation set": """
        auc_mu_weights early_stopping_min_delta early_stopping_round eval_at first_metric_only
        is_provide_training_metric metric metric_freq multi_error_top_k valid
    """,
    "it is for LightGBM's own files and commands": """
        config convert_model convert_model_language data group_column header ignore_column
        input_model label_column num_iteration_predict output_model output_result pre_partition
        precise_float_parser pred_early_stop pred_early_stop_freq pred_early_stop_margin
        predict_contrib predict_disable_shape_check predict_leaf_index predict_raw_score
        refit_decay_rate save_binary saved_feature_importance_type snapshot_freq
        start_iteration_predict task two_round weight_column
    """,
}
# Options that count only if one of some others is switched on, or has that value.
_NEEDS = {
    "bagging_fraction": ("bagging_freq", BAG_ABOVE),
    "bagging_freq": ("bagging_fraction", BAG_ABOVE),
    "drop_rate drop_seed max_drop skip_drop uniform_drop xgboost_dart_mode": ("boosting = dart",),
    "other_rate top_rate": ("data_sample_strategy = goss", "boosting = goss"),
    "extra_seed": ("extra_trees",),
    "linear_lambda": ("linear_tree",),
    "monotone_constraints_method monotone_penalty": ("monotone_constraints",),
    "num_grad_quant_bins quant_train_renew_leaf stochastic_rounding": ("use_quantized_grad",),
    "top_k tree_learner": ("num_machines",),
}


def review(options: Mapping[str, Any]) -> list[str]:
    """A remark on each option that will disappoint. Raises if no fit can succeed.

    >>> review({"subsample": 0.5, "eta": 0.1})
    ["'subsample' does nothing without bagging_freq"]
    """
    by_main_name = {_MAIN_NAMES.get(name, name): value for name, value in options.items()}
    for name, rounds in options.items():
        if _MAIN_NAMES.get(name) == "early_stopping_round" and type(rounds) is int and rounds > 0:
            raise ConfigError(f"{name!r} needs a validation set, and a fit has none; remove it")
    _try_fit(options)
    return [
        f"{name!r} {each}" for name in options for each in _remarks(name, options, by_main_name)
    ]


def _remarks(name: str, given: Mapping[str, Any], options: Mapping[str, Any]) -> Iterator[str]:
    main = _MAIN_NAMES.get(name, name)
    for reason, names in _UNUSED.items():
        if main in names.split():
            yield f"does nothing, since {reason}"
    for names, needs in _NEEDS.items():
        if main in names.split() and not any(_holds(need, options) for need in needs):
            yield f"does nothing without {needs[0]}"
    if main == "linear_tree" and _holds(main, options):
        yield "has no SHAP values, so explanations are estimated, and take longer"
    if name != main and (main in given or main == "seed"):
        yield f"does nothing, since {main!r} is set and overrides its aliases; write {main!r} alone"


def _holds(need: str, options: Mapping[str, Any]) -> bool:
    name, _, wanted = need.partition(" = ")
    value = str(options.get(name)).lower()
    return value == wanted if wanted else value not in ("none", "false", "0")


def _try_fit(options: Mapping[str, Any]) -> None:
    """One round on made-up trips, without what depends on the real columns or the worker."""
    # The weights of a metric are by mode. A list of the wrong length can end the process.
    untried = {*_ELSEWHERE.split(), *_BY_COLUMN.split(), "auc_mu_weights", "num_iterations"}
    tried = {name: its for name, its in options.items() if _MAIN_NAMES.get(name) not in untried}
    rows = np.arange(10_000)
    values, labels = rows[:, None].astype(np.float32), (rows % 2).astype(np.int16)
    trips = TrainingSet(values, labels, (Column("x", None),), ("a", "b"), np.zeros_like(rows))
    try:
        Boosting(trips, 0, {**tried, "num_iterations": 1})
    except (LightGBMError, TypeError, ValueError) as error:
        cause = str(error).strip().partition(" at /")[0]
        raise ConfigError(f"LightGBM cannot fit with {', '.join(tried)}: {cause}") from None
