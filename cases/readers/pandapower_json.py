"""The JSON files that `pandapower.to_json` writes, and those that its version 1 wrote."""

import json
from typing import Any

from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.cases.readers.pandapower_net import pandapower_at_work, problem_from_net
from deeds.cases.remarks import notify
from deeds.cases.text import parse_json

_OLD_COSTS = ("polynomial_cost", "piecewise_linear_cost")


def problem_from_saved_net(saved: dict[str, Any], name: str) -> Problem:
    """Older versions save the tables alone, with no `_object` around them."""
    with pandapower_at_work():
        from pandapower import from_json_string

        contents = saved.get("_object", saved)
        contents = parse_json(contents) if isinstance(contents, str) else contents
        plain = {key: value for key, value in contents.items() if _is_plain_data(value)}
        if dropped := [key for key in contents.keys() - plain.keys() if _is_needed(key)]:
            raise InputError(f"the table {min(dropped)} holds Python objects, which are not loaded")
        tagged = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": plain}
        net = from_json_string(json.dumps(tagged if "_object" in saved else plain), convert=False)
        _convert(net)
    return problem_from_net(net, name)


def _convert(net: Any) -> None:
    """Bring the network to the installed pandapower's format."""
    from pandapower import convert_format

    if "p_kw" not in net.load:
        convert_format(net)
        return
    if len(net.get("piecewise_linear_cost", ())):
        raise InputError(
            "pandapower cannot convert the piecewise-linear costs of a file from its version 1; empty "
            "piecewise_linear_cost in the file, open it with pandapower.from_json, give the costs again with "
            "create_pwl_cost, and save it with to_json"
        )
    # A file that states no version would otherwise pass for a current one.
    net.version = net.format_version = str(net.version) if str(net.version).startswith("1.") else "1.0"
    try:
        convert_format(net)
    except Exception as error:
        raise InputError(
            f"this file is from pandapower 1, and the installed version fails to convert it ({error!r}); "
            "run pandapower.to_json(pandapower.from_json(OLD), NEW) under pandapower 2"
        ) from None
    notify(
        "this file is from pandapower 1, and is converted as pandapower does: kW to MW, and generation to a "
        "positive sign" + ("; costs keep their signs, so check those" if len(net.poly_cost) else "")
    )


def _is_needed(table: str) -> bool:
    from pandapower import create_empty_network

    unused = ("controller", "group", "measurement", "std_types")
    known = table in create_empty_network() or table in _OLD_COSTS
    return known and table not in unused and not table.startswith(("res_", "_"))


def _is_plain_data(value: Any) -> bool:
    """pandapower imports and calls what a `_module` key names, so only tables and numbers may have one."""
    if isinstance(value, list):
        return all(map(_is_plain_data, value))
    if not isinstance(value, dict):
        return True
    if "_module" not in value:
        return all(map(_is_plain_data, value.values()))
    kind, inner = (value["_module"], value.get("_class")), value.get("_object")
    if kind in (("pandas.core.frame", "DataFrame"), ("pandas", "DataFrame")) and isinstance(inner, str):
        options = {key: option for key, option in value.items() if key != "_module"}
        return _is_plain_data(parse_json(inner)) and _is_plain_data(options)
    return kind in [("numpy", name) for name in ("int64", "int32", "float64", "bool", "bool_")]
