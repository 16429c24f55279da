"""Find the guards, and run them."""

import importlib
import pkgutil
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from sklearn_cfd._errors import Finding, Findings, check_option
from sklearn_cfd._sums import Sums, settle
from sklearn_cfd.guards._base import CHECKS, Context, Guard
from sklearn_cfd.views import Scored, View

ByGuard = dict[str, list[Finding]]


@cache
def all_guards() -> dict[str, Guard]:
    """By the name of each one's file, in the order of the checks."""
    package = importlib.import_module(__package__)
    found = {}
    for name in sorted(module.name for module in pkgutil.iter_modules(package.__path__)):
        module = importlib.import_module(f"{__package__}.{name}")
        for member in vars(module).values():
            if isinstance(member, type) and Guard in member.__bases__:
                found[name] = member()
    return dict(sorted(found.items(), key=lambda item: CHECKS.index(item[1].check)))


def _guards(context: Context, *scopes: str) -> dict[str, Guard]:
    return {
        name: guard
        for name, guard in all_guards().items()
        if guard.scope in scopes and guard.applies(context)
    }


def measure_log(view: View, skip: Sequence[str] = ()) -> Sums:
    guards = _guards(Context(view.schema), "log", "slice")
    return {name: guard.measure(view) for name, guard in guards.items() if name not in skip}


def judge_log(sums: Sums, context: Context) -> ByGuard:
    return {name: _judge(all_guards()[name], own, context) for name, own in sums.items()}


def _judge(guard: Guard, sums: Sums, context: Context) -> list[Finding]:
    return [found for found in guard.judge(sums, context) if found.code not in context.schema.waive]


def waivers(codes: Sequence[str]) -> list[str]:
    """What a user vouches for by waiving these findings."""
    known = {code: text for guard in all_guards().values() for code, text in guard.waivers.items()}
    for code in codes:
        check_option("Each code in waive", code, sorted(known))
    return [known[code] for code in codes]


def log_findings(view: View) -> ByGuard:
    """What is wrong with a log in memory, as far as it concerns these rows."""
    whole = View(view.contents)
    context = Context(view.schema, fit=whole.fit)
    known = view.contents.findings
    known.update(judge_log(settle(measure_log(whole, list(known)), view.cluster), context))
    if not view.is_slice:
        return dict(known)
    again = {name: guard.measure(view) for name, guard in _guards(context, "slice").items()}
    return known | judge_log(settle(again, view.cluster), context)


def by_check(found: ByGuard) -> Findings:
    findings: Findings = {}
    for name, guard in all_guards().items():
        if name in found:
            findings.setdefault(guard.check, []).extend(found[name])
    return findings


def measure_models(models: Sequence[Scored], context: Context) -> Sums:
    """By guard; and for a guard of one model, then by each one's number."""
    subjects = {"rows": models[0].view, "models": models}
    return {
        name: dict(enumerate(map(guard.measure, models)))
        if guard.scope == "model"
        else guard.measure(subjects[guard.scope])
        for name, guard in _guards(context, "model", *subjects).items()
    }


def judge_models(sums: Sums, context: Context, labels: Sequence[str], of_log: ByGuard) -> Findings:
    """All the findings of a result."""
    findings = by_check(of_log)
    context = replace(context, found=findings, labels=labels)
    for name, guard in _guards(context, "rows", "model", "models").items():
        found = findings.setdefault(guard.check, [])
        if guard.scope != "model":
            found.extend(_judge(guard, sums[name], context))
            continue
        for number, label in enumerate(labels):
            found.extend(_judge(guard, sums[name][number], replace(context, model=label)))
    return findings
