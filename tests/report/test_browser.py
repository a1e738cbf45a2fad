"""The page as Chromium shows it."""

import pytest

FAULTS = """() => {
  const faults = [], box = (element) => element.getBoundingClientRect();
  const shared = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]);
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
  for (const each of document.querySelectorAll("td, th, article, figcaption"))
    if (each.scrollWidth > each.clientWidth + 1) faults.push(`overflows: ${each.textContent}`);
  for (const svg of document.querySelectorAll("svg")) {
    const texts = [...svg.querySelectorAll("text")].map((text) => [box(text), text.textContent]);
    const frame = box(svg), slack = frame.width / 120;
    texts.forEach(([a, words], index) => {
      if (shared(a, frame, "left", "right") < a.width - slack ||
          shared(a, frame, "top", "bottom") < a.height - slack)
        faults.push(`cut off: ${words}`);
      for (const [b, others] of texts.slice(index + 1))
        if (shared(a, b, "left", "right") > slack && shared(a, b, "top", "bottom") > slack)
          faults.push(`overlap: ${words} and ${others}`);
    });
  }
  return faults;
}"""


@pytest.fixture
def load(browser):
    context = browser.new_context(offline=True)

    def load(results):
        page, address, events = context.new_page(), (results.folder / "report.html").as_uri(), []
        for name in ("console", "pageerror", "dialog"):
            page.on(name, lambda event: events.append(str(event)))
        page.on("request", lambda request: events.append(request.url))
        page.goto(address)
        assert events == [address]
        return page

    yield load
    context.close()


@pytest.mark.parametrize("name", ["femto", "awkward"])
def test_it_loads_in_silence_and_nothing_overlaps_or_is_cut_off(load, request, name):
    page = load(request.getfixturevalue(name))
    assert page.locator("svg").count() >= 14
    for width in (1280, 1000, 700, 340):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(FAULTS) == [], width


def test_the_check_of_the_layout_can_fail(load, femto):
    page = load(femto)
    page.add_style_tag(content="text { font-size: 30px !important } table { min-width: 2000px }")
    assert {fault.split(":")[0] for fault in page.evaluate(FAULTS)} >= {
        "the page scrolls sideways",
        "cut off",
        "overlap",
    }


def test_it_opens_with_the_figures_of_the_summary(load, femto):
    page, entry = load(femto), femto.summary["schemes"]["gaussian"]
    row = page.locator("#overview tbody tr", has_text="gaussian")
    assert row.locator("b").all_inner_texts() == [
        f"{entry['geomean_rate'] * 5:.1f}",
        f"{entry['share_of_optimum'] * 100:.1f}",
        "4",
        "200",
        f"{entry['messages']['bytes'] / (6 * 12):,.0f}",
        f"{entry['air_share'] * 100:.1f}",
        f"{entry['net_geomean_rate'] * 5:.1f}",
    ]
    low, high = entry["intervals"]["share_of_optimum"]
    assert row.locator("small").nth(1).inner_text() == f"{100 * low:.1f} to {100 * high:.1f}"
    assert "Measuring the gains is taken as free" in page.locator("#answer").inner_text()


def test_hostile_names_stay_text(load, awkward, hostile):
    page = load(awkward)
    assert page.title() == page.locator("h1").inner_text() == "</title><script>alert(1)</script>"
    for table in ("traffic", "overview", "distribution"):
        assert page.locator(f"#{table} tbody th").all_inner_texts() == [*hostile, "odd"]
    assert page.locator("script, #kinds b").count() == 0
    assert set(hostile[:4]) <= set(page.locator("#rates svg text").all_text_contents())
