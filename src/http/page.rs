//! The files of the page. They hold no data, so they need no token.

use axum::Router;
use axum::http::header;
use axum::routing::get;

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

const FILES: [(&str, &str, &str); 10] = [
    ("/", HTML, include_str!("page/index.html")),
    ("/page/style.css", CSS, include_str!("page/style.css")),
    ("/page/alerts.js", SCRIPT, include_str!("page/alerts.js")),
    ("/page/app.js", SCRIPT, include_str!("page/app.js")),
    ("/page/chart.js", SCRIPT, include_str!("page/chart.js")),
    ("/page/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/page/format.js", SCRIPT, include_str!("page/format.js")),
    ("/page/report.js", SCRIPT, include_str!("page/report.js")),
    ("/page/tree.js", SCRIPT, include_str!("page/tree.js")),
    (
        "/page/icon.svg",
        "image/svg+xml",
        include_str!("page/icon.svg"),
    ),
];

pub fn routes() -> Router {
    let mut router = Router::new();
    for (path, media_type, text) in FILES {
        let file = async move || ([(header::CONTENT_TYPE, media_type)], text);
        router = router.route(path, get(file));
    }
    router
}
