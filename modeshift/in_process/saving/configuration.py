"""The part of a configuration that a saved model holds, and that is safe to take from one."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from ensemble.errors import ConfigError
from ensemble.members.settings import EnsembleSettings, MemberSettings
from modeshift.config.loading import Config, load_config

_TABLES = "schema", "ensemble", "alarms", "travellers", "labels", "survey"
_LIMITS = "log_retention", "max_pending"
# Joined tables are files, which a saved model may not name.
_NAMES_FILES = "join"

# Those that only shape the trees. Others name files, hosts and devices, as may any that is to come.
_LIGHTGBM_OPTIONS = """
    bagging_fraction bagging_freq bagging_seed bin_construct_sample_cnt boost_from_average boosting
    cat_l2 cat_smooth cegb_penalty_feature_coupled cegb_penalty_feature_lazy cegb_penalty_split
    cegb_tradeoff data_random_seed data_sample_strategy deterministic drop_rate drop_seed
    early_stopping_min_delta early_stopping_round enable_bundle extra_seed extra_trees
    feature_contri feature_fraction feature_fraction_bynode feature_fraction_seed
    feature_pre_filter force_col_wise force_row_wise histogram_pool_size interaction_constraints
    is_enable_sparse is_unbalance lambda_l1 lambda_l2 learning_rate linear_lambda linear_tree
    max_bin max_bin_by_feature max_cat_threshold max_cat_to_onehot max_delta_step max_depth
    max_drop metric min_data_in_bin min_data_in_leaf min_data_per_group min_gain_to_split
    min_sum_hessian_in_leaf monotone_constraints monotone_constraints_method monotone_penalty
    neg_bagging_fraction num_class num_grad_quant_bins num_iterations num_leaves num_threads
    objective objective_seed other_rate path_smooth pos_bagging_fraction quant_train_renew_leaf
    scale_pos_weight seed sigmoid skip_drop stochastic_rounding top_rate uniform_drop
    use_missing use_quantized_grad verbosity xgboost_dart_mode zero_as_missing
"""
# LightGBM joins its options into one text, so a space in a value would begin another option.
_ONE_WORD = re.compile(r"[A-Za-z0-9_.,+\[\]-]*")


def as_document(config: Config) -> dict[str, Any]:
    """With the preset and every default written out, since a later release may change them."""
    spec = config.spec()
    _check_options(spec.ensemble.members)
    tables = {name: getattr(spec, name) for name in _TABLES if name != "survey"}
    return {
        **{name: table.model_dump(mode="json") for name, table in tables.items()},
        "survey": config.survey.model_dump(mode="json", exclude={_NAMES_FILES}),
        "service": {name: getattr(config.service, name) for name in _LIMITS},
    }


def from_document(document: Mapping[str, Mapping[str, Any]]) -> Config:
    survey, service = document.get("survey", {}), document.get("service", {})
    foreign = document.keys() - {*_TABLES, "service"}
    foreign |= {f"service.{name}" for name in service if name not in _LIMITS}
    foreign |= {f"survey.{name}" for name in survey if name == _NAMES_FILES}
    if foreign:
        raise ConfigError(f"a saved model may not set {min(foreign)}")
    try:
        # Read apart, so that no key comes from whatever the default preset is by now.
        ensemble = EnsembleSettings.model_validate(document.get("ensemble", {}))
    except ValidationError as error:
        fault = error.errors()[0]
        raise ConfigError(f"ensemble.{'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None
    _check_options(ensemble.members)
    return load_config({**document, "ensemble": ensemble.model_dump()}, is_saved=True)


def _check_options(members: Iterable[MemberSettings]) -> None:
    for member in members:
        for name, value in member.options.items():
            if objection := _objection(member.learner, name, value):
                place = f"ensemble.members.{member.name}.options.{name}"
                raise ConfigError(f"{place}: a saved model cannot hold this, since {objection}")


def _objection(learner: str, name: str, value: object) -> str | None:
    try:
        is_plain = _as_lists(value) == json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        is_plain = False
    if not is_plain:
        return "it is not made of finite numbers, text, lists and tables with text for keys"
    if learner != "lightgbm":
        return None
    from lightgbm.basic import _ConfigAliases

    if name != "bag_above" and name not in _ConfigAliases.get(*_LIGHTGBM_OPTIONS.split()):
        return "it is not one of the options that only shape LightGBM's trees"
    return None if _is_words(value) else "LightGBM could read its value as further options"


def _as_lists(value: object) -> object:
    if isinstance(value, dict):
        return {key: _as_lists(each) for key, each in value.items()}
    return list(map(_as_lists, value)) if isinstance(value, list | tuple) else value


def _is_words(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_words, value))
    return bool(_ONE_WORD.fullmatch(str(value)))
