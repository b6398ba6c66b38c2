"""Made-up hubs with the traits of real ones, and a validator that shares no code with the product's."""

import io
import itertools
import json
import re
from datetime import date, timedelta

import pandas as pd

LEVELS = [0.01, 0.025, *(round(0.05 * n, 2) for n in range(1, 20)), 0.975, 0.99]
CATEGORIES = ["large_increase", "increase", "stable", "decrease", "large_decrease"]


def either(*values):
    return {"required": None, "optional": list(values) or None}


def each(*values, also=None):
    return {"required": list(values), "optional": also}


def weeks(first, count):
    return [(date.fromisoformat(first) + timedelta(weeks=n)).isoformat() for n in range(count)]


def quantiles(levels=LEVELS, is_required=True, **value):
    return {"quantile": _output(levels, is_required, value)}


def point(name, is_required=False):
    return {name: _output(None, is_required, {})}


def pmf(ids, is_required=False):
    return {"pmf": _output(ids, is_required, {"maximum": 1})}


def _output(ids, is_required, value):
    rules = {"output_type_id": {"required": ids}, "value": {"type": "double", "minimum": 0} | value}
    return rules if is_required is None else rules | {"is_required": is_required}


def samples(count=20, value=(), **rules):
    rules = {"type": "character", "min_samples_per_task": count, "max_samples_per_task": count} | rules
    return {"sample": {"output_type_id_params": rules, "value": {"type": "integer", "minimum": 0} | dict(value)}}


def task(name, ids, outputs, unit="week", listed_keys=False, **about):
    names = [name] if isinstance(name, str) else name
    about |= {"is_step_ahead": True, "time_unit": unit} if unit else {"is_step_ahead": False}
    metadata = [{"target_id": x, "target_keys": {"target": [x] if listed_keys else x}, **about} for x in names]
    return {"task_ids": {"target": either(*names)} | ids, "output_type": outputs, "target_metadata": metadata}


def hub(column, due, *tasks):
    closing = {"relative_to": column, "start": -6, "end": due}
    round = {"round_id_from_variable": True, "round_id": column, "model_tasks": tasks, "submissions_due": closing}
    return json.dumps({"rounds": [round]}, indent=1)


def faults(csv, tasks):
    """What a hub's validator would object to in a file."""
    rows = pd.read_csv(io.BytesIO(csv), dtype=str, keep_default_na=False)
    rounds = json.loads(re.sub(r"(?<!:)//.*|/\*.*?\*/", "", tasks))["rounds"]
    column = rounds[0]["round_id"]
    [day] = set(rows[column])
    own = [task for round in rounds for task in round["model_tasks"] if day in _texts(task["task_ids"][column])]
    ids = list(own[0]["task_ids"])
    if {*rows} != {*ids, "output_type", "output_type_id", "value"}:
        return ["columns"]
    found = ["a key twice"] * int(rows.duplicated([*ids, "output_type", "output_type_id"]).any())
    is_taken = pd.Series(False, rows.index)
    for rules in own:
        fits = rows.output_type.isin(list(rules["output_type"]))
        for name, choice in rules["task_ids"].items():
            fits &= rows[name].isin(_texts(choice) or [""])
        found += _faults_of_task(rows[fits], rules, ids)
        is_taken |= fits
    return found + ["rows of no task"] * int(not is_taken.all())


def _texts(choice, *kinds):
    return [str(item) for kind in kinds or ("required", "optional") for item in choice.get(kind) or ()]


def _faults_of_task(rows, rules, ids):
    required = {name: texts for name in ids if (texts := _texts(rules["task_ids"][name], "required"))}
    free = [name for name in ids if name not in required and not ("horizon" in required and "date" in name)]
    for name, output in rules["output_type"].items():
        own, params = rows[rows.output_type == name], output.get("output_type_id_params", {})
        by_ids = bool(output.get("output_type_id", {}).get("required"))
        if output.get("is_required", params.get("is_required", by_ids)):
            yield from [f"no {name}"] * (len(own[ids].drop_duplicates()) < len(rows[ids].drop_duplicates()))
        for _, group in own.groupby(free):
            present = set(group[list(required)].itertuples(index=False, name=None))
            yield from ["a required combination"] * bool(
                required and {*itertools.product(*required.values())} - present
            )
        for _, cell in own.groupby(ids):
            yield from _faults_of_cell(cell, name, output)
        if name == "sample" and len(own):
            compound = params.get("compound_taskid_set") or ids
            counts = own.groupby(compound).output_type_id.nunique()
            yield from ["samples"] * (
                not counts.between(params["min_samples_per_task"], params["max_samples_per_task"]).all()
            )
            yield from ["a long index"] * int(own.output_type_id.str.len().max() > params.get("max_length", 99))
            yield from ["uneven samples"] * (own.groupby([*compound, "output_type_id"]).size().nunique() > 1)
            if "compound_taskid_set" in params:
                yield from ["a shared index"] * int(own.output_type_id.nunique() != counts.sum())


def _faults_of_cell(cell, name, output):
    values, rules = cell.value.astype(float), output["value"]
    if not values.between(rules.get("minimum", -1e300), rules.get("maximum", 1e300)).all():
        yield "out of range"
    if rules["type"] == "integer" and not cell.value.str.fullmatch(r"-?\d+").all():
        yield "not whole"
    if name != "sample" and sorted(cell.output_type_id) != sorted(_texts(output["output_type_id"]) or [""]):
        yield "ids"
    if name == "quantile" and not values[cell.output_type_id.astype(float).sort_values().index].is_monotonic_increasing:
        yield "falling quantiles"
    if name == "pmf" and abs(values.sum() - 1) > 1e-8:
        yield "no sum of 1"
