"""`qp01conv info`: describe a model, and the plans that convert and solve have for it."""

from collections import Counter
from typing import Any

import numpy as np

from qp01conv import formats
from qp01conv.analysis.fixed_assignment import assignment_beside_fixed
from qp01conv.cli import flags, text
from qp01conv.conversion.pipeline import preview
from qp01conv.conversion.report import polynomial_sizes, sizes
from qp01conv.core.data import kept_factors, objective_entries
from qp01conv.errors import InfeasibleError, UnsupportedError
from qp01conv.formats.output import products
from qp01conv.formats.report import SCHEMA, write_json
from qp01conv.model import Model, Sense, qap_of
from qp01conv.options import Options
from qp01conv.planning.prepare import prepare_solve
from qp01conv.solvers import catalogue
from qp01conv.solving.controls import Controls
from qp01conv.solving.driver import options_for, request_for

# Each kind of attempt in words. {} stands for the solver.
_ATTEMPTS = {
    "tree": "the built-in branch and bound",
    "parts": "the built-in branch and bound, part by part",
    "annealing": "annealing or tabu search",
    "neighbourhoods": "a search of neighbourhoods",
    "convex": "{} on the convex model",
    "presolved": "{} on the presolved model",
    "original": "{} on the original",
}


@flags.command("info", "info model.lp")
@flags.source
@flags.source_format
@flags.sense
@flags.solver
@flags.as_json
@flags.form
@flags.reformulation
@flags.quiet
def command(
    source: str,
    source_format: str | None,
    sense: Sense | None,
    solver: str,
    as_json: bool,
    quiet: bool,
    **keywords: Any,
) -> None:
    """Tell what IN is and what convert and solve would do with it. IN is not solved."""
    options = Options(**flags.given(keywords))
    model = formats.read(source, source_format, sense)
    facts = _facts(model)
    facts["reduce_would_gain"] = text.gain_of_reducing(model, options)
    facts |= _conversion_plan(model, options)
    facts["plan"] = {
        "convert": {"method": facts["method"], "reason": facts["reason"]},
        "solve": _solve_plan(model, solver, flags.given(keywords)),
    }
    if as_json:
        write_json(facts, "-")
    else:
        text.show(_describe(facts) + text.describe_gain(facts["reduce_would_gain"]), err=False)


def _conversion_plan(model: Model, options: Options) -> dict[str, Any]:
    try:
        plan = preview(model, options)
        return {"method": plan.method, "reason": plan.reason, "details": plan.facts}
    except (UnsupportedError, InfeasibleError) as refusal:
        return {"method": None, "reason": str(refusal), "details": {}}


def _solve_plan(model: Model, solver: str, keywords: dict[str, Any]) -> dict[str, Any]:
    try:
        options = options_for(solver, **keywords)
        prepared = prepare_solve(model, options, request_for(solver, Controls()))
        return prepared.plan.summary()
    except (UnsupportedError, InfeasibleError) as refusal:
        return {"route": None, "reason": str(refusal), "stages": [], "attempts": []}


def _facts(model: Model) -> dict[str, Any]:
    coefficients = abs(np.r_[_product_sizes(model), model.q[model.q != 0]])
    equalities = int((model.row_lower == model.row_upper).sum())
    return {
        "schema": SCHEMA,
        "name": model.name,
        "sense": model.sense,
        **sizes(model),
        "integers": int((model.integer & ~model.binary).sum()),
        "continuous": int((~model.integer).sum()),
        "fixed": int((model.lower == model.upper).sum()),
        "equalities": equalities,
        "inequalities": model.num_rows - equalities,
        "quadratic_rows": len(model.quadratic_rows),
        "conditions": dict(Counter(condition.KIND for condition in model.conditions)),
        "density": objective_entries(model) / max(1, model.num_variables) ** 2,
        "coefficients": [coefficients.min(), coefficients.max()] if coefficients.size else None,
        "qap": _qap_facts(model),
        "polynomial": polynomial_sizes(model),
    }


def _product_sizes(model: Model) -> np.ndarray:
    """The products' coefficients, or for a large QAP those of the least and the greatest."""
    factors = kept_factors(model)
    if factors is None:
        return products(model.Q)[2]
    flows, distances = factors.factor_sizes()
    if not flows.size or not distances.size:
        return np.zeros(0)
    return np.array([flows.min() * distances.min(), flows.max() * distances.max()])


def _qap_facts(model: Model) -> dict[str, Any] | None:
    if qap := qap_of(model):
        return {"size": qap.size, "items": qap.size, "rank_one": qap.rank_one}
    if assignment := assignment_beside_fixed(model):
        return {"size": assignment.size, "items": assignment.items, "rank_one": None}
    return None


def _describe(facts: dict[str, Any]) -> text.Lines:
    lines = _describe_model(facts)
    if facts["method"] is None:
        return [*lines, ("Refused", facts["reason"])]
    lines.append(("Method", f"{facts['method']}: {facts['reason']}"))
    details = [
        f"{key.replace('_', ' ')}: {_in_words(value)}" for key, value in facts["details"].items()
    ]
    lines += _under_label("Details", details)
    lines += _under_label("Solve", _describe_attempts(facts["plan"]["solve"]))
    return lines


def _describe_model(facts: dict[str, Any]) -> text.Lines:
    lines = [("Model", facts["name"])]
    if qap := facts["qap"]:
        shape = f", whose {qap['rank_one']} matrix has rank one" if qap["rank_one"] else ""
        if qap["items"] < qap["size"]:
            shape = f", with only {qap['items']} items"
        lines.append(("QAP", f"size {qap['size']}{shape}"))
    if polynomial := facts["polynomial"]:
        words = f"{text.describe_polynomial(polynomial)}; the figures below include the helpers"
        lines.append(("Polynomial", words))
    objective = f"{facts['sense']}imise, {text.count(facts['quadratic_terms'], 'quadratic term')}"
    objective += f" (density {text.percent(facts['density'])})"
    if facts["coefficients"]:
        smallest, largest = facts["coefficients"]
        objective += f", coefficients of size {smallest:.3g} to {largest:.3g}"
    variables = {
        "binary": facts["binaries"],
        "integer": facts["integers"],
        "continuous": facts["continuous"],
        "of them fixed": facts["fixed"],
    }
    rows = {
        "equality": facts["equalities"],
        "inequality": facts["inequalities"],
        "of them quadratic": facts["quadratic_rows"],
    }
    lines.append(("Objective", objective))
    lines.append(("Variables", _breakdown(facts["variables"], variables)))
    lines.append(("Rows", _breakdown(facts["rows"], rows)))
    if facts["conditions"]:
        counts = [f"{kind}: {count:,}" for kind, count in facts["conditions"].items()]
        lines.append(("Conditions", ", ".join(counts)))
    return lines


def _breakdown(total: int, parts: dict[str, int]) -> str:
    listed = ", ".join(f"{count:,} {word}" for word, count in parts.items() if count)
    return f"{total:,} ({listed})" if listed else f"{total:,}"


def _under_label(label: str, contents: list[str]) -> text.Lines:
    """Only the first line shows the label."""
    return [(label if k == 0 else "", content) for k, content in enumerate(contents)]


def _describe_attempts(plan: dict[str, Any]) -> list[str]:
    if plan["route"] is None:
        return [f"refused: {plan['reason']}"]
    lines: list[str] = []
    for attempt in plan["attempts"]:
        who = _ATTEMPTS[attempt["kind"]].format(catalogue.title(attempt["solver"]))
        if attempt["kind"] == "neighbourhoods":
            line = f"beside it, for as long as that pays, {who}"
        elif attempt["share"]:  # a main attempt has no share
            line = f"beside it, with {attempt['share']:.0%} of the time or more, {who}"
        elif lines:
            line = f"if that hands over, {who}"
        else:
            line = f"by {who}"
        if not attempt["stages"]:  # stages give their own reasons
            line += f": {attempt['reason']}"
        lines.append(line)
        lines += [_describe_stage(stage) for stage in attempt["stages"]]
    return lines


def _describe_stage(stage: dict[str, Any]) -> str:
    use = "search" if stage["budget"] is None else f"trial (budget {stage['budget']:g})"
    parts = f"{stage['relaxation']} bounds, branching by {stage['branching']}, {stage['order']}"
    return f"  {use} with {parts}: {stage['reason']}"


def _in_words(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    return str(value)
