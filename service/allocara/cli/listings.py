"""Trials, amendments, tokens and verifications, as tables for people."""

import json

from allocara.cli.output import say, table
from allocara.schemas import views


def show_trials(trials: list[views.Trial]) -> None:
    table(
        ["Trial", "Status", "Randomized", "Outstanding", "Blinded", "Title"],
        (
            [
                t.id + " (TEST)" * t.test_trial,
                t.status,
                t.randomized,
                t.outstanding,
                "yes" if t.blinded else "no",
                t.title,
            ]
            for t in trials
        ),
    )


def show_trial(trial: views.Trial) -> None:
    show_trials([trial])
    if trial.closed_arms:
        say(f"Closed arms: {', '.join(trial.closed_arms)}")


def show_amendments(amendments: list[views.Amendment]) -> None:
    table(
        ["Amendment", "Event", "At (UTC)", "Results viewed", "Changes", "Reason"],
        (
            [
                *(a.number, a.event, a.at[:19], "yes" if a.results_viewed else "no"),
                *(json.dumps(a.changes, ensure_ascii=False), a.reason),
            ]
            for a in amendments
        ),
    )


def show_tokens(tokens: list[views.Token]) -> None:
    table(
        ["Id", "Name", "Roles", "Trial", "Site", "Expires", "Revoked", "Invited until"],
        (
            [
                t.id,
                t.name,
                " ".join(t.roles),
                t.trial,
                t.site,
                t.expires_at,
                t.revoked_at,
                t.accept_by,
            ]
            for t in tokens
        ),
    )


def show_verifications(results: dict[str, views.Verification]) -> None:
    for name, result in results.items():
        verdict = "ok" if result.ok else "FAILED"
        say(f"{name}: {verdict}, to event {result.events}, head {result.head}")
        for problem in result.problems:
            say(f"  {problem.message}")
