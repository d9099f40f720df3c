"""The page, in headless Chromium, on the reports of a real replica."""

import pytest
from harness.browser import chromium
from harness.data import START_MS

# One browser serves them all.
pytestmark = pytest.mark.xdist_group("page")

KEYS = "button.row .key"
MARKUP = '<img src=x onerror="document.title=1"></bdi><script>document.title=1</script>'


@pytest.fixture(scope="module")
def shared_browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("chromium")) as browser:
        yield browser


@pytest.fixture
def browser(shared_browser):
    shared_browser.open("about:blank")
    shared_browser.complaints()
    shared_browser.emulate(1200, 900)
    return shared_browser


def send(pipeline, pairs, window=0):
    time_ms = START_MS + 5000 * window
    pipeline.send(
        {"dst_addr": primary, "src_addr": secondary, "bytes": 1000, "time_ms": time_ms}
        for (primary, secondary), count in pairs.items()
        for _ in range(count)
    )


def test_the_page_follows_the_stream_and_says_when_it_cannot(pipeline, browser):
    pipeline.create_input(partitions=1)
    replica = pipeline.start()
    browser.open(f"http://{replica.address}/")
    browser.wait_for_text("#trouble", "No report yet")

    send(pipeline, {("a", "x"): 45, ("a", "y"): 15, ("b", "z"): 39, ("light", "z"): 1})
    browser.wait_for_text(".summary", "100 records")
    assert browser.texts(KEYS) == ["a", "b"]
    assert browser.texts("#hitters .share")[1:] == ["60.0%", "39.0%", "1.0%"]
    assert browser.texts("button.row .top > *") == ["x", "75.0%", "z", "100.0%"]
    browser.click("button.row")
    browser.wait_for_text(".facts", "exactly 60 records")
    assert browser.texts(".pair .key, .pair .share") == ["x", "75.0%", "y", "25.0%"]

    # The open key stays open, and keeps the focus, as the ranks change.
    send(pipeline, {("c", "z"): 100})
    browser.wait_for_text(".summary", "200 records")
    assert browser.texts(KEYS) == ["c", "a", "b"]
    assert browser.texts('[aria-expanded="true"]:focus .key') == ["a"]
    browser.type("#search", "y")
    assert browser.texts(KEYS) == ["a"]

    browser.click("#pause")
    send(pipeline, {("c", "z"): 100})
    pipeline.catch_up()
    browser.wait_for_text("#trouble", "the input is probably quiet")
    assert browser.texts(".summary strong") == ["200 records"]
    browser.click("#pause")
    browser.wait_for_text(".summary", "300 records")
    browser.wait_for_text("#freshness", "Stale")
    assert browser.complaints() == []

    replica.stop()
    browser.wait_for_text("#trouble", "may be out of date")
    assert browser.texts(".state") == ["Offline"]


def test_a_key_is_followed_over_windows_behind_a_token(pipeline, browser):
    pipeline.add_windows()
    pipeline.configure(
        http={"token": "sésame"}, queries={"windows": {"distinct": True, "stats": "bytes"}}
    )
    pipeline.create_input(partitions=1)
    for window, share in enumerate([0, 20, 50]):
        send(pipeline, {("steady", "x"): 100 - share, ("rising", "y"): share}, window)
    pipeline.close_windows()
    replica = pipeline.start()
    pipeline.wait_for_finals(3)

    browser.open(f"http://{replica.address}/")
    browser.wait_for_text("#login", "token")
    browser.type("#token", "wrong\n")
    browser.wait_for_text("#trouble", "not accepted")
    assert browser.texts("#content") == []
    browser.type("#token", "sésame\n")
    browser.wait_for_text(".summary", "300 records")
    assert all("401" in complaint for complaint in browser.complaints())

    browser.click('#query [value="windows"]')
    browser.wait_for_text("h2", "00:00:10 to 00:00:15")
    browser.click('[data-name="key rising"]')
    browser.wait_for_text(".facts", "Distinct src_addr1")
    assert browser.texts("button.row .change") == ["+30.0 pt", "−30.0 pt"]
    columns = "[...document.querySelector('.detail .columns').children]"
    shares = browser.evaluate(f"{columns}.map(column => column.title.split(': ')[1])")
    assert shares == ["not listed", "20.0%", "50.0%"]

    browser.click(".detail .column:nth-child(2)")
    browser.wait_for_text('[aria-expanded="true"] .change', "new")
    browser.click('[data-name="Earlier"]')
    browser.wait_for_text(".unlisted", "not listed")

    link = browser.evaluate("location.href")
    browser.open(link)
    browser.wait_for_text("h2", "00:00:00 to 00:00:05")
    assert browser.texts(KEYS) == ["rising", "steady"]
    assert "sésame" not in link and browser.complaints() == []

    browser.open(link.replace("2024", "2020"))
    browser.wait_for_text("#trouble", "no longer holds")
    browser.click("#trouble a")
    browser.wait_for_text("h2", "00:00:10 to 00:00:15")


def test_hostile_keys_stay_text_on_every_screen(pipeline, browser):
    tiny = {"primary_counters": 8, "secondary_counters": 8}
    pipeline.configure(queries={"tiny": {**pipeline.config["queries"]["targets"], **tiny}})
    pipeline.create_input(partitions=1)
    keys = [MARKUP, "a\u202egpj\x1b[2J\n", "W" * 900, "__proto__", "a&key=b#c%41+"]
    send(pipeline, {(key, key): 500 - 10 * rank for rank, key in enumerate(keys)})
    send(pipeline, {(f"noise-{number}", "x"): 1 for number in range(2000)})
    replica = pipeline.start()
    browser.open(f"http://{replica.address}/")
    browser.wait_for_text(".summary", "4,400 records")

    shown = [MARKUP, r"a\u{202e}gpj\u{1b}[2J\u{a}", *keys[2:]]
    assert browser.texts(KEYS) == shown
    backgrounds = set()
    for rank, key in enumerate(shown):
        width = [1200, 700, 320][rank % 3]
        browser.emulate(width, 800, ["light", "dark"][rank % 2])
        browser.click(f"#hitters > :nth-child({rank + 2}) button")
        browser.wait_for_text(".pair .key", key)
        assert browser.texts(".detail .column.shown:not(.absent)"), "its history was not found"
        assert browser.evaluate("document.documentElement.scrollWidth") <= width
        backgrounds.add(browser.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert len(backgrounds) == 2
    assert browser.evaluate("document.querySelector('main :is(img, script)')") is None
    assert browser.evaluate("document.title") == "targets · chh"

    browser.click('#query [value="tiny"]')
    browser.wait_for_text(".alarm", "Incomplete")
    browser.wait_for_text("#overview", pipeline.catch_up("tiny")["warnings"][0])
    assert browser.complaints() == []


def test_alerts_show_above_the_report_and_lead_to_their_key(pipeline, browser):
    pipeline.add_windows()
    pipeline.configure(alerts={"flood": {"query": "windows", "when": "share > 40%"}})
    pipeline.create_input(partitions=1)
    replica = pipeline.start()
    browser.open(f"http://{replica.address}/")
    browser.wait_for_text("#alerts", "No alert is firing")
    for window, key in enumerate(["first", MARKUP, MARKUP, MARKUP]):
        send(pipeline, {(key, "x"): 700, ("steady", "y"): 300}, window)
    browser.wait_for_text(".alert.resolved", "first")
    browser.wait_for_text(".alert.firing", MARKUP)
    browser.emulate(320, 800)
    assert browser.evaluate("document.documentElement.scrollWidth") <= 320
    browser.click(".alert.firing")
    browser.wait_for_text('[aria-expanded="true"] .key', MARKUP)
    assert browser.evaluate("document.title") == "1 firing · windows · chh"
    assert browser.complaints() == []


def test_a_hierarchy_is_drawn_as_a_tree(pipeline, browser):
    pipeline.configure(queries={"targets": {"primary_hierarchy": "ip", "top": 4}})
    pipeline.create_input(partitions=1)
    send(pipeline, {(f"10.0.0.{host}", "x"): 1 for host in range(100, 200)})
    send(pipeline, {("10.0.0.7", "x"): 40, ("192.0.2.1", "x"): 60})
    browser.open(f"http://{pipeline.start().address}/")
    browser.wait_for_text(".summary", "200 records")
    assert browser.texts(f"{KEYS} bdi") == ["10.0.0.0/24", "10.0.0.7", "10.0.0.100", "192.0.2.1"]
    assert browser.texts(".within") == ["10.0.0.7", "10.0.0.100"]
    assert browser.texts(".own") == ["own 49.5%"]
    assert browser.texts("button.row .share") == ["70.0%", "20.0%", "* 0.50%", "30.0%"]
    assert browser.complaints() == []
