"""The paper's presets are what docs/method.md says they are."""

import pytest

from ensemble.model.presets import preset, presets

ALL, PERFORMANCE = {"feature", "target", "performance"}, {"performance"}
# Tests, threshold, training set, then the window and the first fit in the full and the small size.
STRATEGIES = {
    "s1": (ALL, 0.03, "since-replacement", (10_000, 250), (2500, 150)),
    "s2": (PERFORMANCE, None, "since-replacement", (10_000, 250), (2500, 150)),
    "s3": (ALL, 0.02, "since-replacement", (5000, 175), (2500, 150)),
    "s4": (ALL, 0.02, "since-replacement", (2500, 100), (2500, 150)),
    "s5": (PERFORMANCE, None, "window", (2500, 100), (2500, 150)),
    "s6": (ALL, 0.03, "since-replacement", (10_000, 250), (2500, 150)),
    "s7": (ALL, 0.02, "window", (10_000, 250), (2500, 150)),
    "b1": (set(), None, None, None, (2500, 150)),
    "b2": (set(), None, None, None, (25_000, 1500)),
}
BATCH = {"lr": "logistic", "nb": "naive-bayes", "dt": "tree", "rf": "forest", "lgbm": "lightgbm"}
ONLINE = {
    "onb": "online-naive-bayes",
    "olr": "online-logistic",
    **{name: name for name in ("hat", "arf", "srp")},
}
FOUR, THREE = ("s4", "s5", "s6", "s7"), [(ONLINE[name], None) for name in ("onb", "hat", "arf")]
TEAMS = {
    "rf": [("forest", strategy) for strategy in FOUR] + THREE,
    "lgbm": [("lightgbm", strategy) for strategy in FOUR] + THREE,
    "batch": [("lightgbm", strategy) for strategy in FOUR],
    "online": THREE,
}
METHODS = {
    **{f"{way}-{team}": members for way in ("ds", "wv") for team, members in TEAMS.items()},
    **{
        f"{name}-{strategy}": [(learner, strategy)]
        for name, learner in BATCH.items()
        for strategy in ("s1", "s2", "s3", "b1", "b2")
    },
    **{name: [(learner, None)] for name, learner in ONLINE.items()},
}


def assert_is(strategy, name, small):
    tests, threshold, train_on, windows, first_fits = STRATEGIES[name]
    assert (set(strategy.tests), strategy.first_fit) == (tests, first_fits[small])
    if tests:
        assert (strategy.train_on, strategy.window) == (train_on, windows[small])
        assert (strategy.drop, strategy.comparison) == (0.2, 50 if small else 500)
    if threshold:
        assert strategy.threshold == threshold


@pytest.mark.parametrize("suffix", ["", "-small"])
def test_each_method_has_the_papers_members_strategies_and_combiner(suffix):
    for method, members in METHODS.items():
        ensemble = preset(f"paper-{method}{suffix}")
        assert ensemble.combiner == ("voting" if method.startswith("wv-") else "switching")
        assert (ensemble.objective, ensemble.lag, ensemble.score_window) == ("accuracy", 0, 1000)
        for member, (learner, strategy) in zip(ensemble.members, members, strict=True):
            assert (member.learner, member.options, member.screen) == (learner, {}, None)
            if strategy:
                assert_is(member.strategy, strategy, small=bool(suffix))


def test_no_other_preset_claims_to_be_the_papers():
    names = {name.removesuffix("-small") for name in presets() if name.startswith("paper-")}
    assert names == {f"paper-{method}" for method in METHODS}
