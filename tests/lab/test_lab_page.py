"""The lab as a reader uses it: from disk with no network, unless a test says otherwise."""

import io
import json
import re
import shlex
from urllib.parse import parse_qsl, quote, urlsplit

import numpy as np
import pandas as pd
import pytest
from browsing import DESKTOP, PHONE, ROOT, Tab, serve
from lab_site import READY
from matplotlib.colors import to_rgb
from PIL import Image
from playwright.sync_api import expect

import cdid
from cdid import book
from cdid._cli.main import main

PRESETS = json.loads((ROOT / "book/_site/lab/presets.json").read_bytes())
CUSTOM_ADDRESS = (
    "gains=0.8,0.5&phases=0,-60&delays=0,3.5&dopplers=-1,0.4&M=4&N=4&iterations=3&snr_db=8"
)
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def tab(browser, site):
    with Tab(browser, f"{site.as_uri()}/", viewport=DESKTOP, offline=True) as tab:
        tab.open("book/lab.html")
        yield tab


@pytest.fixture
def page(tab):
    yield open_address(tab.page, "preset=high-doppler")
    errors, tab.errors = tab.errors, []
    assert errors == []


def open_address(page, address):
    page.evaluate(
        """address => new Promise(done => {
            history.replaceState(null, "", "#elsewhere");
            addEventListener("hashchange", done, {once: true});
            location.hash = address;
        })""",
        address,
    )
    page.wait_for_selector(READY)
    return page


def read_setting(page, holding):
    """The fields of the address, once it holds this text."""
    page.wait_for_function("text => location.hash.includes(text)", arg=holding)
    page.wait_for_selector(READY)
    return dict(parse_qsl(urlsplit(page.evaluate("location.href")).fragment))


def read_panels(page):
    """The heat map, both constellations and the MSE chart."""
    return page.evaluate(
        """() => [
            document.querySelector("#lab-response canvas").toDataURL(),
            ...[...document.querySelectorAll(":is(.lab-cloud, #lab-mse) .lab-marks")]
                .map(marks => marks.innerHTML),
        ]"""
    )


def get_center(element):
    box = element.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def locate_point(page, doppler, delay):
    """Where the axes' own labels put a point of the plane."""
    page.locator("#lab-plane").scroll_into_view_if_needed()
    ticks = page.locator("#lab-plane .lab-axes")
    across, up = (
        [get_center(ticks.locator(f"text{kind}").get_by_text(n, exact=True)) for n in "04"]
        for kind in (":not(.lab-end)", ".lab-end")
    )
    return (
        across[0][0] + doppler / 4 * (across[1][0] - across[0][0]),
        up[0][1] + delay / 4 * (up[1][1] - up[0][1]),
    )


def read_predictions(page):
    label = page.locator("#lab-mse").get_attribute("aria-label")
    return [float(number) for number in re.findall(r"predicted (.+?)\)", label)]


def get_color(element):
    return element.evaluate(
        """element => {
            const paint = new OffscreenCanvas(1, 1).getContext("2d");
            paint.fillStyle = getComputedStyle(element).color;
            paint.fillRect(0, 0, 1, 1);
            return [...paint.getImageData(0, 0, 1, 1).data.slice(0, 3)];
        }"""
    )


def save_table(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save CSV").click()
    return pd.read_csv(download.value.path())


def test_dragging_a_path_redraws_every_panel(page):
    before, target = read_panels(page), locate_point(page, -6, 2)
    page.mouse.move(*get_center(page.get_by_role("button", name="Path 2:")))
    page.mouse.down()
    page.mouse.move(*target, steps=4)
    fields = read_setting(page, "delays=0,2,3,1&dopplers=0.95,-6,2.2,-1.5")
    assert all(old != new for old, new in zip(before, read_panels(page), strict=True))
    page.mouse.up()
    channel = cdid.Channel([0.5] * 4, [0, 2, 3, 1], [0.95, -6, 2.2, -1.5])
    state = cdid.state_evolution(cdid.OTFS(), channel, 10**-1.5).dd[-1]
    type1 = cdid.analysis.predict(cdid.OTFS(), channel, 10**-1.5, "type1").mse[-1]
    assert read_predictions(page) == pytest.approx([type1, state], rel=0.005)
    assert fields["gains"] == "0.5,0.5,0.5,0.5"


def test_type1s_line_stays_on_the_chart_and_proposition_1_leaves_it(page):
    chart = open_address(page, "preset=lock-in").locator("#lab-mse")
    line, dots, faint = (
        chart.locator(f".lab-{kind}.lab-curve-0").evaluate("mark => mark.getBBox().width")
        for kind in ("line", "markers", "proposition")
    )
    assert line == pytest.approx(dots, abs=10) and 0 < faint < line / 3


def test_adding_and_removing_paths(page):
    add, remove = (page.get_by_role("button", name=name) for name in ("Add", "Remove"))
    page.mouse.click(*locate_point(page, -5, 4))
    page.get_by_role("slider", name="Gain").fill("1.2")
    fields = read_setting(page, "0.5,1.2&")
    assert (fields["delays"], fields["dopplers"]) == ("0,1,3,1,4", "0.95,4.9,2.2,-1.5,-5")
    for button, clicks, left in [(add, 3, 8), (remove, 7, 1)]:
        for _ in range(clicks):
            button.click()
        expect(page.locator(".lab-handle")).to_have_count(left)
        expect(button).to_be_disabled()


def test_the_keyboard_reaches_everything(page):
    page.get_by_role("link", name="Two paths").focus()
    for key in ["Tab", "Tab", "Shift+ArrowUp", "ArrowLeft", "Tab", "Delete"]:
        page.keyboard.press(key)
    assert read_setting(page, "delays=0,2,1&")["dopplers"] == "0.95,4.8,-1.5"
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    # Past Add and Remove to gain, phase, SNR, iterations, damping, M, N and the constellation.
    for key in ["Tab", *["Tab", "ArrowRight"] * 5, *["Tab", "ArrowDown"] * 3]:
        page.keyboard.press(key)
    assert list(read_setting(page, "16qam").values())[:10] == [
        *["0.5,0.5,0.51", "0,0,5", "0,2,1", "0.95,4.8,-1.5"],
        *["15.5", "64", "32", "16qam", "6", "0.95"],
    ]
    expect(page.locator(".lab-clouds")).to_contain_text("Type-II damped")


def test_the_keyboard_sets_the_gain_of_any_path(page):
    page.get_by_role("button", name="Path 2:").focus()
    for key in ["Enter", *["Tab"] * 6, "ArrowRight"]:
        page.keyboard.press(key)
    assert read_setting(page, "0.51")["gains"] == "0.5,0.51,0.5,0.5"


def test_a_presets_text_stays_while_the_reader_edits_and_moves_nothing(page):
    story, snr = page.locator("#lab-story"), page.get_by_role("slider", name="SNR")
    height = story.bounding_box()["height"]
    snr.fill("0")
    expect(story).to_have_class("lab-edited")
    expect(story).to_have_text(PRESETS["high-doppler"]["story"])
    expect(page.locator(".lab-presets [aria-current=true]")).to_have_count(0)
    assert story.bounding_box()["height"] == height
    snr.fill("15")
    expect(story).not_to_have_class("lab-edited")
    expect(open_address(page, "snr_db=3").locator("#lab-story")).to_contain_text("Your own setting")


def test_a_preset_keeps_the_sweeps_channel(page):
    page.locator("#lab-fading").select_option("slow")
    page.get_by_role("link", name="Spectral null").click()
    expect(page.locator("#lab-story")).to_have_text(PRESETS["null"]["story"])
    expect(page.locator("#lab-fading")).to_have_value("slow")


def test_low_dopplers_two_paths_are_named_and_its_phase_matters(page):
    open_address(page, "preset=low-doppler")
    assert page.locator("#lab-plane .lab-marks text").all_text_contents() == ["1", "2 and 4", "3"]
    match = re.search(r"up to (\d+)°.* from (\S+) to (\S+)\.$", PRESETS["low-doppler"]["story"])
    expect(page.locator("#lab-energy")).to_have_text(f"received energy {match[2]}")
    for phase, energy in [(match[1], match[3]), ("180", "0.66")]:
        page.get_by_role("slider", name="Phase").fill(phase)
        expect(page.locator("#lab-energy")).to_have_text(f"received energy {energy}")
    page.get_by_role("combobox", name="Selected path").select_option("Path 4")
    page.get_by_role("slider", name="Phase").fill("180")
    expect(page.locator("#lab-energy")).to_have_text("received energy 1.34")


def test_lowering_n_moves_paths_only_for_a_while_and_says_so(page):
    open_address(page, "M=4&N=64&dopplers=0,20,-30,1").locator("#lab-N").select_option("8")
    assert read_setting(page, "N=8")["dopplers"] == "0,8,-8,1"
    expect(page.locator("#lab-held")).to_contain_text("paths 2, 3")
    page.get_by_role("button", name="Path 3:").press("Shift+ArrowRight")
    page.locator("#lab-N").select_option("64")
    assert read_setting(page, "N=64")["dopplers"] == "0,20,-7,1"
    expect(page.locator("#lab-held")).to_be_empty()


def test_the_setting_outlives_a_jump_a_reload_and_going_back(page):
    page.get_by_role("slider", name="SNR").fill("9")
    page.locator("#lab-constellation").select_option("16qam")
    page.locator("#lab-fading").select_option("slow")
    fields, picture = read_setting(page, "fading=slow"), read_panels(page)
    page.get_by_role("link", name="Skip to main content").press("Enter")
    assert read_setting(page, "fading=slow") == fields
    page.locator(".bd-docs-nav").get_by_role("link", name="The lab").click()
    assert read_setting(page, "fading=slow") == fields
    page.reload()
    page.locator("#what-the-lab-is h2").hover()
    page.locator("#what-the-lab-is .headerlink").click()
    assert read_setting(page, "fading=slow") == fields
    expect(page.locator("#what-the-lab-is")).to_be_in_viewport()
    page.get_by_role("link", name="installed the package").click()
    page.wait_for_url("**/run.html")
    page.go_back()
    assert read_setting(page, "fading=slow") == fields and read_panels(page) == picture
    controls = page.locator("#lab-snr_db, #lab-constellation, #lab-fading").all()
    assert [control.input_value() for control in controls] == ["9", "16qam", "slow"]


def test_many_errors_are_as_plain_as_few(page):
    crosses, styles = page.locator(".lab-crosses").last, []
    for address in ("snr_db=8", "snr_db=0"):
        open_address(page, address)
        styles.append(crosses.evaluate("mark => getComputedStyle(mark).stroke"))
    expect(crosses).to_have_class(re.compile("lab-many"))
    assert styles[0] == styles[1]


def test_pointing_and_replaying_show_earlier_iterations(page):
    last = read_panels(page)
    page.locator("#lab-mse").hover(position={"x": 60, "y": 60})
    expect(page.locator("#lab-step")).to_have_text("After iteration 1")
    assert read_panels(page)[1] != last[1]
    page.get_by_role("button", name="New frame").click()
    read_setting(page, "seed=1")
    assert [old == new for old, new in zip(last, read_panels(page), strict=True)] == [1, 0, 0, 0]
    open_address(page, "iterations=1")
    step = "() => (document.getElementById('lab-replay').click(), window['lab-step'].textContent)"
    assert page.evaluate(step) == "As received"
    expect(page.locator("#lab-step")).to_have_text("After iteration 1")


def test_each_preset_is_linked_from_a_chapter():
    text = "".join(file.read_text(encoding="utf-8") for file in ROOT.glob("book/*.ipynb"))
    assert set(re.findall(r"lab\.md#preset=([\w-]+)", text)) == set(PRESETS)


def test_each_preset_loads(page):
    pictures = set()
    for preset in PRESETS.values():
        page.get_by_role("link", name=preset["title"]).click()
        expect(page.locator("#lab-story")).to_have_text(preset["story"])
        page.wait_for_selector(READY)
        pictures.add(tuple(read_panels(page)))
    assert len(pictures) == len(PRESETS)
    page.go_back()
    expect(page.locator("#lab-story")).to_have_text(PRESETS["null-damped"]["story"])


def test_a_chapter_leads_to_its_preset_and_a_shared_link_to_the_same_picture(page, browser, site):
    with serve(site) as address, Tab(browser, address, viewport=DESKTOP) as other:
        other.open("book/ber.html").get_by_role("link", name="Try it").click()
        expect(other.page.locator("#lab-story")).to_have_text(PRESETS["lock-in"]["story"])
        expect(other.page.locator("#lab-fading")).to_have_value("slow")
        other.page.get_by_role("slider", name="Phase").fill("45")
        read_setting(other.page, "phases=45,0,0,0")
        assert read_panels(open_address(page, other.page.evaluate("location.hash"))) == read_panels(
            other.page
        )
        assert other.errors == []


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("snr_db=loud", "snr_db must be a number from -5 to 45, got “loud”"),
        ("snr_db=", "got “”"),
        ("snr_db=1e999", "snr_db must be"),
        ("iterations=2.5", "iterations must be an integer"),
        ("M=1000000", "M must be one of"),
        ("gains=1,1", "got 2, 4, 4 values"),
        ("delays=0,1,2,NaN", "each of delays"),
        ("N=8&N=16", "N is given twice"),
        ("preset=constructor", "preset must be one of"),
        ("snr=3", "“snr” is not a setting"),
        ("%E0%A4%A", "is not a setting"),
        (f"constellation={quote('<img src=x><b>$x$</b>')}", "got “<img src=x><b>$x$</b>”"),
    ],
)
def test_a_malformed_address_gets_a_message_and_changes_nothing(page, address, expected):
    before, message = read_panels(page), page.locator("#lab-problem")
    expect(message).to_be_hidden()
    assert read_panels(open_address(page, address)) == before
    expect(message).to_be_visible()
    assert expected in message.inner_text()
    expect(message.locator("*")).to_have_count(0)


def test_paths_that_cancel_still_draw_and_their_python_runs(page, capsys):
    open_address(page, "gains=1,1&phases=0,180&delays=1,1&dopplers=2,2&damping=0.5&M=4&N=4")
    expect(page.locator("#lab-energy")).to_have_text("the paths cancel")
    assert not re.search("NaN|Infinity", "".join(read_panels(page)[1:]))
    code = page.locator(".lab-python pre").inner_text()
    exec(code.replace("max_frames=2000", "max_frames=2, workers=1"), {})
    assert "Type-II damped measured MSE" in capsys.readouterr().out
    expect(page.locator(".lab-commands")).to_be_hidden()


def test_the_focus_ring_leaves_a_paths_number_clear(page):
    handle = page.get_by_role("button", name="Path 3:")
    handle.press("Enter")
    number = page.locator("#lab-plane .lab-marks").get_by_text("3").bounding_box()
    number["x"] = np.ceil(number["x"])
    focused = page.screenshot(clip=number)
    handle.blur()
    assert page.screenshot(clip=number) == focused


def test_a_sweep_finishes_and_saves_the_packages_columns(page):
    open_address(page, f"{CUSTOM_ADDRESS}&damping=0.3&constellation=16qam").get_by_role(
        "button", name="Run sweep"
    ).click()
    expect(page.locator("#lab-progress")).to_contain_text("Finished", timeout=300_000)
    table = save_table(page)
    channel = cdid.Channel([0.8, 0.25 - 0.433j], [0, 3.5], [-1, 0.4])
    link = cdid.OTFS(4, 4, 4, "16qam"), channel, ["type1", cdid.damped(0.3), "mfb"], [6, 9, 12], 3
    ours = cdid.ber_sweep(*link, max_frames=2000, precision=None, workers=1, progress=False)
    assert set(table) - set(ours) == {"setting"}
    picture = read_panels(page)
    assert read_panels(open_address(open_address(page, "snr_db=3"), *set(table.setting))) == picture
    both = table.merge(ours, on=["detector", "snr_db", "iteration"])
    assert len(both) == 9
    assert (both.ber_low_x <= both.ber_high_y * (1 + 1e-8)).all()
    assert (both.ber_low_y <= both.ber_high_x * (1 + 1e-8)).all()
    assert set(cdid.analysis.snr_at(table, 0.05).detector) == set(ours.detector)


def test_a_sweep_gives_the_same_rows_on_one_worker_and_on_three(page):
    tables, started = [], []
    open_address(page, f"{CUSTOM_ADDRESS}&fading=fast").on(
        "worker", lambda worker: started.append(worker)
    )
    for cores, workers in [(2, 1), (8, 3)]:
        page.evaluate(
            """value => Object.defineProperty(
                navigator, "hardwareConcurrency", {value, configurable: true})""",
            cores,
        )
        started.clear()
        page.get_by_role("button", name="Run sweep").click()
        expect(page.locator("#lab-progress")).to_contain_text("Finished", timeout=300_000)
        assert len(started) == workers
        tables.append(save_table(page))
    page.evaluate("delete navigator.hardwareConcurrency")
    assert len(tables[0]) == 27
    pd.testing.assert_frame_equal(*tables)


def test_a_sweep_can_be_stopped_and_goes_stale(page):
    page.get_by_label("Channel").and_(page.locator("select")).select_option("fast")
    page.get_by_role("button", name="Run sweep").dblclick()
    expect(page.locator("#lab-progress")).to_have_text(re.compile("Frame [1-9]"))
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#lab-progress")).to_contain_text("Stopped")
    table = save_table(page)
    assert len(table) == 27 and table.frames.between(1, 1999).all()
    assert page.locator("#lab-ber .lab-line[d^=M]").count() == 2
    page.get_by_role("slider", name="Iterations").fill("2")
    expect(page.locator("#lab-progress")).to_contain_text("earlier setting")
    expect(page.get_by_role("button", name="Save CSV")).to_be_disabled()
    page.get_by_role("slider", name="Iterations").fill("5")
    page.get_by_role("button", name="New frame").click()
    read_setting(page, "seed=1")
    expect(page.locator("#lab-sweep")).not_to_have_class(re.compile("outdated"))
    pd.testing.assert_frame_equal(save_table(page), table)


def test_the_page_answers_while_a_large_frame_is_computed(page):
    page.evaluate("location.hash = 'M=256&N=64&iterations=30&constellation=256qam'")
    expect(page.locator("#lab-M")).to_have_value("256")
    # Were the frame computed on the page's thread, no script could see it under way.
    assert page.locator("#lab-live").get_attribute("aria-busy") == "true"
    expect(page.locator(".lab-commands")).to_contain_text("trials=2")
    page.get_by_role("link", name="Error propagation").click()
    page.wait_for_selector(READY)
    expect(page.locator(".lab-clouds")).to_contain_text("of 512 wrong")


@pytest.mark.parametrize(
    ("address", "second"),
    [("damping=1", "type2-averaged"), ("damping=0.35&fading=slow", "type2-damped(0.35)")],
)
def test_the_python_runs_and_repeats_the_prediction(page, address, second, capsys):
    code = open_address(page, f"{CUSTOM_ADDRESS}&{address}").locator(".lab-python pre").inner_text()
    with pd.option_context("display.width", 80, "display.max_columns", 0):  # as in a terminal
        exec(code.replace("max_frames=2000", "max_frames=20, workers=1"), names := {})
    printed = capsys.readouterr().out
    rows = re.findall(r"Type-I(?:I averaged|I damped)? predicted MSE: \[(.*?)\]", printed)
    states = [float(row.split()[-1]) for row in rows]
    assert states == pytest.approx(read_predictions(page), rel=0.005, abs=1e-8)
    headings, _, first_row = printed.partition("Bit error rate:\n")[2].splitlines()[:3]
    assert headings.split() == ["detector", "mfb", "type1", second]
    bers = names["last"].query("snr_db == 0").sort_values("detector").ber
    assert [float(word) for word in first_row.split()] == pytest.approx([0, *bers], abs=1e-6)
    assert isinstance(names["fading"], cdid.Rayleigh) == ("fading" in address)


def test_the_commands_run_and_repeat_the_prediction(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (
        open_address(page, f"{CUSTOM_ADDRESS}&fading=slow&damping=0.6")
        .locator(".lab-commands pre")
        .inner_text()
    )
    for line in re.sub(r"(trials|max_frames)=\d+", r"\1=2", text).split("\n\n"):
        command = shlex.split(line.removeprefix("cdid "))
        command += ["--set=workers=1"] * (" ber " in line)
        assert main(command) == 0
    states = pd.read_csv(tmp_path / "out/state_evolution.csv").query("iteration == 3")
    states = states.set_index("detector").predicted[["type1", "type2-damped(0.6)"]]
    label = page.locator("#lab-mse").get_attribute("aria-label")
    proposition = float(re.search(r"Proposition 1 gives Type-I (\S+)\. ", label)[1])
    assert states.tolist() == pytest.approx([proposition, read_predictions(page)[1]], rel=0.005)
    lines = pd.read_csv(tmp_path / "out/state_evolution-lab.csv").query("iteration == 3")
    assert list(lines.detector) == ["type1", "type2-damped(0.6)"]
    assert list(lines.predicted) == pytest.approx(read_predictions(page), rel=0.005)
    table = pd.read_csv(tmp_path / "out/ber.csv")
    assert set(table.detector) == {"type1", "type2-damped", "mfb"}
    assert set(table.snr_db) == set(range(0, 25, 3)) and set(table.max_doppler) == {0.2}


@pytest.mark.parametrize(
    ("address", "curve", "detector"),
    [("", 0, "type1"), ("", 1, "type2-averaged"), ("damping=0.6", 1, "type2-damped")],
)
def test_colours_and_names_are_the_books(page, address, curve, detector):
    open_address(page, address or "damping=1")
    painted = get_color(page.locator(f"#lab-mse .lab-line.lab-curve-{curve}"))
    assert painted == pytest.approx(255 * np.array(to_rgb(book.style(detector)["color"])), abs=1)
    expect(page.locator(".lab-name").nth(curve)).to_have_text(book.label(detector))
    for name in page.locator(".lab-name, #lab-sweep .lab-legend span").all():
        linear = ((np.array(get_color(name)) / 255 + 0.055) / 1.055) ** 2.4
        assert 1.05 / (linear @ [0.2126, 0.7152, 0.0722] + 0.05) > 4.5  # WCAG's contrast on white


def test_touch_on_a_dark_phone(browser, site):
    options = {"has_touch": True, "is_mobile": True, "color_scheme": "dark"}
    with Tab(browser, f"{site.as_uri()}/", **options) as tab:
        page = tab.open("book/lab.html#preset=null-damped")
        page.wait_for_selector(READY)
        expect(page.get_by_role("link", name="Null, damped")).to_be_in_viewport(ratio=1)
        expect(page.locator("#lab-story")).to_be_in_viewport(ratio=1)
        page.locator("#lab-plane").scroll_into_view_if_needed()
        for number in (2, 1, 4, 3):  # a little towards the next disc, whose margin lies on top
            page.touchscreen.tap(*get_center(page.locator(".lab-handle").nth(number - 1)) - [0, 9])
            expect(page.locator("#lab-path")).to_have_value(f"Path {number}")
        target, scrolled = locate_point(page, 5, 1), page.evaluate("scrollY")
        start = get_center(page.get_by_role("button", name="Path 5:"))
        screen = page.context.new_cdp_session(page)
        for kind, points in [
            ("touchStart", [start]),
            ("touchMove", [(start + target) / 2]),
            ("touchMove", [target]),
            ("touchEnd", []),
        ]:
            touches = [{"x": x, "y": y} for x, y in points]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})
        assert read_setting(page, "delays=0,1,2,3,1&")["dopplers"] == "0,0,0,0,5"
        assert page.evaluate("scrollY") == scrolled
        page.touchscreen.tap(*locate_point(page, -6, 4))
        expect(page.locator(".lab-handle")).to_have_count(6)
        page.wait_for_selector(READY)
        page.locator("#lab-mse").tap(position={"x": 55, "y": 60})
        expect(page.locator("#lab-step")).to_have_text("After iteration 1")
        expect(page.locator(".secondary-toggle:visible")).to_have_count(0)
        for top, bottom in [
            ("#lab-gain", "#lab-response"),
            (".lab-cloud", "#lab-mse"),
            ("#lab-mse", "#lab-snr_db"),
        ]:
            first, last = (page.locator(name).first.bounding_box() for name in (top, bottom))
            assert 0 < last["y"] + last["height"] - first["y"] < 600  # a small phone's window
        tops = [
            page.locator(name).first.bounding_box()["y"]
            for name in ("#lab-story", ".lab-cloud", "#lab-mse", "#lab-snr_db", "#lab-phase")
        ]
        assert tops == sorted(tops)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        for name in page.locator(".lab-name").all():
            shades = np.asarray(Image.open(io.BytesIO(name.screenshot())).convert("L"))
            assert np.median(shades) < 60 and shades.max() > 120
        assert tab.errors == []


@pytest.mark.parametrize(("width", "height"), [(320, 568), (390, 664), (700, 900), (1280, 800)])
def test_the_first_screen_shows_a_result_and_a_paths_whole_position(browser, site, width, height):
    with Tab(browser, f"{site.as_uri()}/", viewport={"width": width, "height": height}) as tab:
        page = tab.open("book/lab.html#dopplers=-7.95,4.9,2.2,-1.5")
        page.wait_for_selector(READY)
        for name in ("#lab-plane", ".lab-cloud"):
            expect(page.locator(name).first).to_be_in_viewport(ratio=0.5)
        assert page.locator("#lab-place").evaluate("box => box.scrollWidth <= box.clientWidth")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
