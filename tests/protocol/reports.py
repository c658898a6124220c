"""Small reports, and their text."""

import html
import re

from allocara.models import parse
from allocara.protocol.findings import candidates
from allocara.protocol.page import write_report
from allocara.protocol.wording import in_words
from allocara.schemas.protocol import ReportRequest
from allocara.simulation.executors import Threads

MARKUP = '</style><script>alert(1)</script>"\\ {{ 7 * 7 }} é'


def report(request):
    return write_report(parse(ReportRequest, request), Threads(1))


def text_of(page):
    body = page.partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", body)).split())


def small_plan(design, scenario, n, **more):
    usual = {"n": n, "replicates": 200, "seed": 1}
    return {"scenario": scenario, "designs": {"mine": design}} | usual | more


def words_of(design, scenario, n=300):
    study = candidates(parse(ReportRequest, small_plan(design, scenario, n)))[0][0].study
    return " ".join(in_words(study, 0.05).values())


def table_in(page, label):
    """Its rows, the head first."""
    table = page.partition(f'aria-label="{label}" tabindex')[2].partition("</table>")[0]
    return [
        [html.unescape(cell) for cell in re.findall(r"<t[hd](?: [^>]*)?>(.*?)</t[hd]>", row)]
        for row in table.split("<tr>")[1:]
    ]


def renamed(scenario, *arms):
    strata = [
        own | {"outcomes": dict(zip(arms, own["outcomes"].values(), strict=True))}
        for own in scenario["strata"]
    ]
    return scenario | {"arms": list(arms), "strata": strata}
