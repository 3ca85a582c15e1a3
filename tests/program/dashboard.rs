//! The dashboard in a real browser.

use std::process::Command;

use crate::harness::{project, required, stdout_of};
use crate::raw::{SERVE, client, files, report};

const ROUTER: &str = "<img src=x onerror=document.title='hit'>&amp;";
const CONTENT: &str = "/</title><script>document.title='hit'</script>?a=1&b=\"2\"#%41";

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs chromium, and PYTHON: an interpreter with playwright"]
async fn it_updates_by_itself_works_by_keyboard_and_shows_markup_as_text() {
    let folder = files("http = '127.0.0.1:0'");
    folder.write("links.csv", format!("a,b\no,a\na,{ROUTER}\n"));
    let (daemon, bare) = (folder.serve(SERVE), folder.serve("--http 127.0.0.1:0 --data-dir bare"));
    let router = client(&daemon, ROUTER, 1);
    report(&router, &[(CONTENT, 7)]).await;
    let mut browser = Command::new(required("PYTHON"));
    browser.arg(project().join("tests/python/dashboard.py")).arg(env!("CARGO_BIN_EXE_icn-manager"));
    browser.args([
        &bare.http,
        &daemon.http,
        &daemon.address,
        &daemon.process.id().to_string(),
        ROUTER,
        CONTENT,
    ]);
    assert_eq!(stdout_of(&mut browser), "all is well\n");
}
