"""The report's section on the measures of a mission."""

import math
import re
import shutil
import subprocess

import sbm

from support import close, text_of

STANDBY = (
    text_of("cold_standby")
    + """
param T = 50, r = 0.02
measure risk = unreliability(T), at_end = point(unavailability, T), b10 = quantile(mtsf, 0.1)
measure earned = cumulative(20*availability - 3, T) "the takings", cv = sd(mtsf)/mtsf
measure worth = discounted(availability, r), calls = until(busy(repairman), not up)
"""
)
SAFE = """unit u[3] { modes ok, down
  ok -> down after exp(1e-6) }
up when ok >= 1
measure safe = reliability(10), also = 1 - unreliability(10), there = point(availability, 10)
"""


def section(model, path, **options):
    model.report(path, **options)
    page = path.read_text(encoding="utf-8")
    return page[page.index("Measures of a mission") :]


def test_each_is_defined_and_has_its_number_and_method(tmp_path):
    page = section(sbm.parse(STANDBY), tmp_path / "r.tex").replace("\\penalty5000 ", "")
    for expected in (
        r"\textit{risk} = \Pr(\tau _{1} \le T)",
        r"\int_{0}^{T} y_{2}(t)\,\mathrm{d}t - 3\,T",
        r"\frac{\sqrt{\mathrm{Var}[\tau _{1}]}}{\mathrm{E}[\tau _{1}]}",
        "the time from the start to the first system failure",
        "the mean of `busy(repairman)'",
        "earned, the takings",
        "only numbers for risk, at\\_end, b10 and earned",
        r"g^{*\prime}(\lambda )",
    ):
        assert expected in page
    result = sbm.parse(STANDBY).solve()
    for name in ("risk", "earned", "cv", "worth", "calls"):
        assert f"$\\textit{{{name}}}$ & ${result[name]:.10g}$" in page
    assert result.methods["risk"] in page
    assert "Some values differ" not in page
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "r.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        assert "Overfull" not in (tmp_path / "r.log").read_text(encoding="latin-1")


def test_a_reliability_near_1_shows_what_it_lacks(tmp_path):
    page = section(sbm.parse(SAFE), tmp_path / "r.tex", measures=["safe", "also", "there"])
    shown = re.findall(r"\$1 - ([\d.]+) \\times 10\^\{(-\d+)\}\$", page)
    risks = [float(f"{digits}e{power}") for digits, power in shown]
    assert risks == close([(-math.expm1(-1e-5)) ** 3] * 3, 1e-8)


def test_discrete_time_has_sums(tmp_path):
    text = "time discrete\n" + SAFE.replace("exp(1e-6)", "geometric(0.1)")
    text += "param r = 0.1\nmeasure w = discounted(availability, r), c = cumulative(mean(ok), 5)"
    page = section(sbm.parse(text), tmp_path / "r.tex", measures=["w", "c"])
    assert r"\sum_{t=0}^{\infty} (1 + r)^{-t}" in page
    assert r"\sum_{t=0}^{4} y_{2}(t)" in page
    assert "Some values differ" not in page


def test_a_comparison_in_a_name_opens_no_tag(tmp_path):
    page = section(sbm.parse(SAFE), tmp_path / "r.html", measures=["within(ok<down, 5)"])
    assert "ok&lt;down" in page
    assert "<down" not in page


def test_a_plant_in_html(tmp_path):
    units = "".join(
        f"unit u{i} {{ modes ok, down\nok -> down after exp({i + 1}/1000)\nup when ok }}\n"
        for i in range(8)
    )
    text = f"{units}up when {' and '.join(f'u{i}' for i in range(8))}\n"
    text += "measure risk = unreliability(10), worth = discounted(availability, 0.064)"
    page = section(sbm.parse(text), tmp_path / "r.html", measures=["risk", "worth"])
    assert f"{1 - math.exp(-0.36):.10g}" in page
    assert page.count("<mn>10</mn></mrow></math></td>") == 3  # the worth, and its check
    assert "\\" not in page


def test_it_says_why_there_is_no_formula_and_no_number(tmp_path):
    text = text_of("ageing_pair") + "param r\nmeasure worth = discounted(availability, r)"
    page = section(sbm.parse(text), tmp_path / "r.html", measures=["worth"])
    assert "No formula is given for worth: " in page
    assert "No numbers are given, because" in page
