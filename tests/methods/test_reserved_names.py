"""The names that a plugin may not take are listed by hand, in layers under those that use them."""

from monitor import analyse
from monitor.cli.plan import plan_command
from monitor.methods.installed import _RESERVED, method_types
from monitor.methods.shared.method import _LOOK_FIELDS


def test_every_flag_of_plan_is_a_methods_setting_or_is_reserved():
    settings = {name for method in method_types().values() for name in method.model_fields}
    options = [one for one in plan_command.params if getattr(one, "help", None)]
    flags = {one.opts[0].removeprefix("--").replace("-", "_") for one in options}
    assert flags - settings - _RESERVED == set()


def test_every_field_of_a_look_is_reserved():
    [look] = analyse("maxsprt", "controls", [{"cases": 2, "controls": 1}], horizon=20)
    assert set(look.as_json("watch", "method")) - set(look.details) - _LOOK_FIELDS == set()
