"""Trials, tokens and verifications, as tables for people."""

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


def show_tokens(tokens: list[views.Token]) -> None:
    table(
        ["Id", "Name", "Roles", "Trial", "Site", "Expires", "Revoked"],
        (
            [t.id, t.name, " ".join(t.roles), t.trial, t.site, t.expires_at, t.revoked_at]
            for t in tokens
        ),
    )


def show_verifications(results: dict[str, views.Verification]) -> None:
    for name, result in results.items():
        verdict = "ok" if result.ok else "FAILED"
        say(f"{name}: {verdict}, to event {result.events}, head {result.head}")
        for problem in result.problems:
            say(f"  {problem.message}")
