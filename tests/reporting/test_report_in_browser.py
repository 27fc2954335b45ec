"""Whole reports, opened in headless Chromium."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.inference.nuts.mode_weights import describe_modes

KINDS = ["regional", "point_fit", "two_modes", "study", "scenarios"]
MARKUP = "</title></style><script>document.title='ran'</script>"


def exhibits():
    names = ["대구", f'"{MARKUP} $x^$']
    table = pd.DataFrame({"label": names, "q2.5": 1, "q50": [2, 3], "q97.5": 5, "published": 4})
    dated = table.assign(x=["2020-02-18", "2020-02-19"], panel=MARKUP, line=names, observed=2)
    places = table[["label"]].assign(longitude=[128.601, 127], latitude=35.9, size=[3452, 0])
    words = {"text": MARKUP, "x_label": MARKUP, "y_label": "확진자"}
    outline = [[(126, 34), (130, 35), (128, 38)]]
    return [
        kr.Exhibit("table", MARKUP, table),
        kr.Exhibit("lines", "Lines", dated, plot="lines", log_y=True, **words),
        kr.Exhibit("intervals", "Intervals", table.assign(line=names), plot="intervals", **words),
        kr.Exhibit("map", "Map", places, plot="map", outline=outline),
    ]


@pytest.fixture(scope="module")
def files(regional, point_fit, two_modes, altered, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    results = {"regional": regional, "point_fit": point_fit, "two_modes": two_modes}
    found = {kind: kr.report(result, folder / f"{kind}.html") for kind, result in results.items()}
    draws = np.linspace(2, 2.8, 401)
    # Counts far above their predictions, which leave the sampler's own checks as they were.
    counts = regional["observed_data"]["cases"].values * 3
    # The first quarter of every chain stands for a second mode.
    mode = np.broadcast_to(np.arange(500) < 125, regional["posterior"]["R0"].shape).astype(int)
    modes = describe_modes(regional["posterior"].to_dataset(), mode)
    study = kr.save(
        altered(regional, {("observed_data", "cases"): counts}, visited_modes=modes),
        folder / "study",
        title=f"대구 {MARKUP}",
        label="Simulated data",
        findings=["First finding.", MARKUP],
        claims=[
            kr.Claim("inside", 2.5, draws, published_low=2.25, published_high=2.75),
            kr.Claim(MARKUP, 9, draws, replicated=8.5),
            kr.Claim("unlearned", 2.5, draws, prior=draws),
            *(kr.Claim(f"count {k}", 6284, replicated=6284) for k in range(56)),
            kr.Claim("computed", 1.0967121),
        ],
        exhibits=exhibits(),
    )
    loaded = kr.load(study)
    change = kr.Change("transmission_rate", scale=0.5, start="2024-01-15", region="대구")
    compared = kr.scenarios(loaded, {MARKUP: change}, until="2024-03-01", progress=False)
    return found | {
        "study": kr.report(loaded, folder / "redrawn.html"),
        "scenarios": kr.report(compared, folder / "scenarios.html"),
    }


@pytest.fixture
def visit(browser, files):
    """Open a report, and note in ``page.events`` whatever it logs, fetches or pops up."""
    context = browser.new_context(offline=True)

    def open_report(kind, width=1200):
        page, address = context.new_page(), files[kind].as_uri()
        page.events = events = []
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(str(error)))
        page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda sent: sent.url == address or events.append(sent.url))
        page.goto(address)
        return page

    yield open_report
    context.close()


def rows(page, section):
    return [
        [" ".join(cell.split()) for cell in row.locator("th, td").all_inner_texts()]
        for row in page.locator(f"#{section} tbody tr").all()
    ]


@pytest.mark.parametrize("width", [360, 1200])
@pytest.mark.parametrize("kind", KINDS)
def test_a_report_loads_alone_and_fits_the_window(visit, kind, width):
    page = visit(kind, width)
    assert page.events == []
    assert page.evaluate("document.scripts.length") == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    images = page.evaluate("[...document.images].map(i => [i.currentSrc, i.naturalWidth, i.alt])")
    assert images
    assert all(source.startswith("data:") and wide and alt for source, wide, alt in images)


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_is_small_with_working_links_and_no_raw_values(visit, files, kind):
    page = visit(kind)
    assert files[kind].stat().st_size < 3_000_000
    links = page.evaluate("[...document.links].map(link => link.getAttribute('href'))")
    assert [link for link in links if page.locator(link).count() != 1] == []
    assert not re.search(r"\b(nan|inf|None|NaT)\b", page.inner_text("body"))


def test_the_verdict_and_finding_come_first_and_then_every_section(visit):
    page = visit("regional")
    assert page.inner_text("#verdict").startswith("This fit can be trusted")
    assert page.locator("#finding .figures").bounding_box()["y"] < 500
    assert page.evaluate("[...document.querySelectorAll('section')].map(one => one.id)") == [
        *("finding", "trust", "fit-0", "rt", "infections", "states", "parameters"),
        *("distributions", "diagnostics", "checks", "ranks", "energy", "pairs", "predictive"),
        *("loo", "sensitivity", "model"),
    ]


def test_awkward_names_stay_text(visit, awkward_names):
    page = visit("regional")
    *regions, column = awkward_names
    assert page.locator("#fit-0 figcaption b").all_inner_texts() == regions
    assert {f"transmission_rate[{region}]" for region in regions} <= set(
        page.locator("#parameters tbody th span").all_inner_texts()
    )
    assert column in page.inner_text("#model")
    assert "simulated <b>regions</b>" in page.inner_text(".subtitle")
    assert page.title() != "ran"


def test_korean_is_drawn_with_real_glyphs(visit):
    page = visit("regional")
    name = page.locator("#fit-0 figcaption b").first
    assert name.inner_text() == "대구"
    drawn = name.screenshot()
    # Missing glyphs are all the same box, so the name would then look like itself reversed.
    name.evaluate("element => element.textContent = '구대'")
    assert name.screenshot() != drawn
    name.evaluate("element => element.textContent = '대구'")
    assert name.screenshot() == drawn


def test_coverage_gaps_and_incomplete_days_are_stated(visit, regional):
    text, found = visit("regional").inner_text("#fit-0"), kr.run_record(regional)["coverage"]
    assert f"The 95% band holds {found['cases']['inside_95']} of 102 observations" in text
    assert f"50% band holds {found['cases']['inside_50']} " in text
    assert "Reports from 3 Feb 2024 on are still incomplete" in text
    assert "leaves out 3 missing values" in text


def test_an_untrusted_fit_says_what_to_do_before_its_numbers(visit, two_modes):
    page = visit("two_modes", width=360)
    failed = [c for c in kr.run_record(two_modes)["verdict"]["checks"] if not c["passed"]]
    assert page.inner_text("#verdict").startswith("Do not trust this fit yet. Failed: R-hat")
    assert all(check["advice"] in page.inner_text("#trust") for check in failed)
    assert page.locator("#trust").bounding_box()["y"] < page.locator("#finding").bounding_box()["y"]


def test_each_mode_has_its_own_estimates_and_diagnostics(visit):
    page = visit("two_modes")
    roots = [row for row in rows(page, "parameters") if row[0].startswith("root")]
    assert sorted(float(row[1]) for row in roots) == pytest.approx([-0.2, 0.2], abs=0.01)
    assert all(float(row[4]) < 1.1 for row in roots)
    for section in ("finding", "fit-0", "fit-1", "checks", "ranks", "loo", "sensitivity"):
        assert {*re.findall(r"Mode (\d)", page.inner_text(f"#{section}"))} == {"1", "2"}


def test_a_model_without_infections_has_no_rt_and_names_its_periods(visit):
    page = visit("two_modes")
    assert page.locator("#rt, #infections").count() == 0
    assert "left per week" in page.inner_text("#fit-0")
    assert " of 8 observations" in page.inner_text("#fit-0")
    assert " of 37 observations" in page.inner_text("#fit-1")
    assert "missing" not in page.inner_text("#fit-0") + page.inner_text("#fit-1")
    assert page.inner_text(".subtitle").endswith("1 Jan to 25 Feb 2024")


def test_least_squares_claims_no_posterior(visit):
    page = visit("point_fit")
    assert not page.inner_text("#verdict").startswith("This fit can be trusted")
    assert "Gauss-Newton interval" in page.inner_text("#finding")
    assert "probab" not in page.inner_text("#finding")
    assert "no coverage to measure" in page.inner_text("#fit-0")
    assert page.locator("#ranks, #energy, #pairs, #loo, #sensitivity").count() == 0


def test_a_study_opens_with_its_own_words_and_claims(visit):
    page = visit("study")
    assert page.title() == f"Simulated data: 대구 {MARKUP}"
    assert page.inner_text("#label") == "Simulated data"
    assert page.locator("#finding p").all_inner_texts() == ["First finding.", MARKUP]
    claims = rows(page, "claims")
    tally, inputs = page.locator("#claims caption").all_inner_texts()
    assert "3 published figures: supported 1, compatible 0, differs 1, not identified 1" in tally
    assert inputs.startswith("Checks of the inputs.")
    assert [row[:7] for row in claims[:3] + claims[58:]] == [
        ["inside", "supported", "2.5", "2.25 to 2.75", "—", "2.40", "2.02 to 2.78"],
        [MARKUP, "differs", "9", "—", "8.50", "2.40", "2.02 to 2.78"],
        ["unlearned", "not identified", "2.5", "—", "—", "2.40", "2.02 to 2.78"],
        ["count 55", "6,284", "6,284", "the same"],
        ["computed", "1.10", "—", "not checked"],
    ]


def test_exhibits_follow_the_claims_and_their_names_stay_text(visit):
    page = visit("study")
    sections = page.evaluate("[...document.querySelectorAll('section')].map(one => one.id)")
    assert sections[2:8] == ["claims", *(f"exhibit-{k}" for k in range(4)), "fit-0"]
    names = exhibits()[0].table["label"].tolist()
    assert page.inner_text("#exhibit-0 h2") == MARKUP
    assert [row[0] for row in rows(page, "exhibit-0")] == names
    assert page.locator("#exhibit-1 .legend li").all_inner_texts()[:2] == names
    assert page.inner_text("#exhibit-1 .x-label") == MARKUP
    assert page.locator("#exhibit-2 .name").all_inner_texts() == names
    assert rows(page, "exhibit-3")[0] == ["1. 대구", "128.6", "35.9", "3,452"]


def test_an_interval_and_its_marks_are_laid_out_to_scale(visit):
    row = visit("study").locator("#exhibit-2 .estimates").first
    span, *marks = (row.locator(k).bounding_box() for k in (".span", ".middle", ".published"))
    found = [(mark["x"] + mark["width"] / 2 - span["x"]) / span["width"] for mark in marks]
    assert found == pytest.approx([0.25, 0.75], abs=0.005)


def test_modes_that_the_chains_visit_have_their_shares_and_own_estimates(visit, regional):
    shares, by_chain, basic, *_ = rows(visit("study"), "modes")
    assert [cell.split()[0] for cell in shares[1:]] == ["75.0%", "25.0%"]
    assert by_chain[1:] == ["75.0% to 75.0%", "25.0% to 25.0%"]
    middle, low, high = np.quantile(regional["posterior"]["R0"][:, :125], [0.5, 0.025, 0.975])
    assert (basic[0], basic[2]) == ("R0", f"{middle:.2f} {low:.2f} to {high:.2f}")
    assert visit("regional").locator("#modes").count() == 0


def test_a_scenario_keeps_the_label_and_differs_only_in_its_region(visit, awkward_names):
    page = visit("scenarios")
    assert page.inner_text("#label") == "Simulated data"
    assert f"{MARKUP}: transmission_rate times 0.5 in 대구" in page.inner_text("#finding")
    titles = page.locator("#paths-0 figcaption b").all_inner_texts()
    assert titles == ["All regions together", *awkward_names[:3]]
    whole, own, *others = (row[3] for row in rows(page, "differences") if row[0] == "Total cases")
    assert " fewer " in own
    assert (whole, others) == (own, ["no difference"] * 2)


def test_miscalibrated_predictions_turn_the_verdict_to_a_caution(visit):
    page = visit("study")
    assert page.inner_text("#verdict").startswith("Use with caution")
    assert "do not fall evenly" in page.inner_text("#trust")
