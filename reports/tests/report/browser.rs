//! The page as a reader meets it, in a real browser at a phone's width.

use serde_json::json;

use crate::chromium::Chromium;
use crate::sample::{MARKUP, Sample, write_log};

const ROWS: &str = "[...document.querySelectorAll('#operations tbody tr')]
    .filter((row) => row.checkVisibility()).map((row) => row.cells[0].textContent)";

fn picked(browser: &mut Chromium) -> String {
    let text = browser.eval("picked.checkVisibility() ? picked.lastElementChild.innerText : ''");
    text.as_str().unwrap().to_owned()
}

#[test]
#[ignore = "needs chromium"]
fn a_reader_picks_and_filters_with_no_error_and_no_request() {
    let dir = tempfile::tempdir().unwrap();
    write_log(dir.path(), "p1.log", format!("   0.005100 received {MARKUP}\n"));
    Sample::split("p1", &format!("{MARKUP}{}", "w".repeat(200))).page_in(dir.path());
    let url = format!("file://{}/report.html", dir.path().display());
    let mut browser = Chromium::start();
    let phone = json!({"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": false});
    browser.call("Emulation.setDeviceMetricsOverride", phone);
    browser.open(&url);

    assert_eq!(picked(&mut browser), "");
    browser.click("[aria-label='c sent commit to p1']");
    let message = picked(&mut browser);
    assert!(message.contains("0.005100 received <script>\"x\"&'</script>"), "{message}");
    browser.press("ArrowDown");
    assert!(picked(&mut browser).starts_with("p1 decided commit"));
    browser.press("Escape");
    assert_eq!(picked(&mut browser), "");
    browser.press("Enter");
    assert!(picked(&mut browser).starts_with("p1 decided commit"));
    browser.click("#picked button");
    assert_eq!(picked(&mut browser), "");
    browser.click("[data-steps]");
    assert_ne!(picked(&mut browser), "");
    browser.press("Escape");

    assert_eq!(browser.eval(ROWS), json!(["1", "2"]));
    browser.click("#filter input");
    browser.call("Input.insertText", json!({"text": "3 FROM"}));
    assert_eq!(browser.eval(ROWS), json!(["1"]));
    browser.eval(
        "filter.children[0].value = ''; filter.children[1].value = 'info';
         filter.dispatchEvent(new Event('input'))",
    );
    assert_eq!(browser.eval(ROWS), json!(["2"]));

    browser.eval("document.querySelectorAll('details').forEach((it) => it.open = true)");
    let overflow = "document.documentElement.scrollWidth - document.documentElement.clientWidth";
    assert_eq!(browser.eval(overflow), 0);

    let said =
        |method: &'static str| browser.events.iter().filter(move |it| it["method"] == method);
    for method in ["Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown"] {
        assert_eq!(said(method).next(), None);
    }
    let requests = said("Network.requestWillBeSent");
    let urls = requests.map(|event| event["params"]["request"]["url"].as_str().unwrap());
    assert_eq!(urls.filter(|url| !url.starts_with("data:")).collect::<Vec<_>>(), [url]);
}
