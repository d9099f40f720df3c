//! Page views of a shop.

use fastrand::Rng;

use super::text::Append;
use super::zipf::Zipf;
use super::{Encoding, Traffic};

pub const CSV_HEADER: &str = "time,page,referrer,user,country,latency_ms";
pub const PAGES: u32 = 100_000;
const TOP_PAGES: [&str; 5] = ["/", "/search", "/cart", "/deals", "/checkout"];
const COUNTRIES: [&str; 10] = ["US", "US", "US", "DE", "DE", "IN", "IN", "BR", "JP", "NG"];

enum Page {
    Named(&'static str),
    Product(u64),
}

pub struct Click {
    time_ms: i64,
    page: Page,
    referrer: u64,
    user: u64,
    country: &'static str,
    latency_ms: u32,
}

impl Click {
    pub fn draw(traffic: Traffic, index: u64, time_ms: i64, zipf: &Zipf, rng: &mut Rng) -> Self {
        let rank = zipf.draw(rng);
        let mut click = Self {
            time_ms,
            page: match TOP_PAGES.get(rank as usize - 1) {
                Some(name) => Page::Named(name),
                None => Page::Product(rank.into()),
            },
            // Each page has its own favourite referrers.
            referrer: u64::from(zipf.draw(rng) + 7 * (rank - 1)),
            user: rng.u64(100..1_000_000),
            country: COUNTRIES[rng.usize(..COUNTRIES.len())],
            latency_ms: 20 + (rng.u32(..2000) >> rng.u32(..6)),
        };
        match traffic {
            Traffic::Usual => {}
            Traffic::Flood | Traffic::SpreadFlood => {
                click.page = Page::Named("/login");
                click.referrer = 0;
                click.user = rng.u64(1..=3);
                click.latency_ms *= 4;
            }
            Traffic::Distinct => {
                (click.page, click.referrer, click.user) = (Page::Product(index), index, index);
            }
        }
        click
    }

    pub fn write_page(&self, out: &mut Vec<u8>) {
        match self.page {
            Page::Named(name) => out.text(name),
            Page::Product(number) => out.text("/products/").number(number),
        };
    }

    pub fn write(&self, encoding: Encoding, out: &mut Vec<u8>) {
        let between = match encoding {
            Encoding::Csv => ["", ",", ",", ",", ",", ",", ""],
            _ => [
                r#"{"time":"#,
                r#","page":""#,
                r#"","referrer":""#,
                r#"","user":""#,
                r#"","country":""#,
                r#"","latency_ms":"#,
                "}",
            ],
        };
        out.text(between[0]).number(self.time_ms).text(between[1]);
        self.write_page(out);
        out.text(between[2]).text("https://site-");
        out.number(self.referrer).text(".example/");
        out.text(between[3]).text("user-").number(self.user);
        out.text(between[4]).text(self.country);
        out.text(between[5]).number(self.latency_ms);
        out.text(between[6]);
    }
}
