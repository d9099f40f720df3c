//! Seeded traffic for the demo, the tests and the benchmarks. Start with [`Generator`]; `flows`,
//! `clicks` and `orders` each make one kind of record.

mod clicks;
mod flows;
mod orders;
mod text;
mod zipf;

use clap::ValueEnum;
use fastrand::Rng;

use clicks::Click;
use flows::Flow;
pub use flows::{FLOODED_NETWORK, FLOODING_NETWORK};
use orders::Order;
use text::Append;
use zipf::Zipf;

/// The flood's share of the records, once it has begun.
const FLOOD_PERCENT: u32 = 25;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Kind {
    /// time_ns, proto, src_addr, dst_addr, src_port, dst_port, packets, bytes
    Flows,
    /// time, page, referrer, user, country, latency_ms
    Clicks,
    #[allow(rustdoc::broken_intra_doc_links, reason = "this is the command's help")]
    /// time, order, customer, items[*].sku, items[*].quantity, items[*].price
    Orders,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Encoding {
    /// One object per record
    Json,
    /// With a header, except in a topic
    Csv,
    /// Flows with all of goflow2's fields, about 850 bytes each
    Goflow2Json,
    /// Flows as goflow2's length-prefixed Protobuf
    Goflow2Protobuf,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Traffic {
    Usual,
    Flood,
    /// Only flows have one.
    SpreadFlood,
    Distinct,
}

enum Event {
    Flow(Flow),
    Click(Click),
    Order(Order),
}

/// One seed gives the same events in every encoding.
pub struct Generator {
    kind: Kind,
    encoding: Encoding,
    traffic: Traffic,
    rng: Rng,
    zipf: Zipf,
    index: u64,
}

impl Generator {
    pub fn new(kind: Kind, seed: u64) -> Self {
        Self {
            kind,
            encoding: Encoding::Json,
            traffic: Traffic::Usual,
            rng: Rng::with_seed(seed),
            zipf: Zipf::new(match kind {
                Kind::Flows => flows::ADDRESSES,
                Kind::Clicks => clicks::PAGES,
                Kind::Orders => orders::PRODUCTS,
            }),
            index: 0,
        }
    }

    pub fn with_encoding(self, encoding: Encoding) -> Self {
        Self { encoding, ..self }
    }

    /// From now on a quarter of the records go to 203.0.113.7 or to the page `/login`, or buy
    /// a gift card.
    pub fn start_flood(&mut self) {
        self.traffic = Traffic::Flood;
    }

    /// From now on a quarter of the flows go from all over [`FLOODING_NETWORK`] to all over
    /// [`FLOODED_NETWORK`], so that no address stands out.
    pub fn start_spread_flood(&mut self) {
        self.traffic = Traffic::SpreadFlood;
    }

    /// From now on no key repeats, for 2^32 flows: the worst case for a sketch.
    pub fn start_distinct(&mut self) {
        self.traffic = Traffic::Distinct;
    }

    /// `None` for a kind that has no form as rows.
    pub fn csv_header(&self) -> Option<&'static str> {
        match self.kind {
            Kind::Flows => Some(flows::CSV_HEADER),
            Kind::Clicks => Some(clicks::CSV_HEADER),
            Kind::Orders => None,
        }
    }

    /// Appends one record, with no line end.
    pub fn next(&mut self, time_ms: i64, out: &mut Vec<u8>) {
        match self.draw(time_ms) {
            Event::Flow(flow) => flow.write(self.encoding, out),
            Event::Click(click) => click.write(self.encoding, out),
            Event::Order(order) => order.write(out),
        }
    }

    /// Like [`Self::next`], and appends the destination address, the page or the customer to `key`.
    pub fn next_with_key(&mut self, time_ms: i64, key: &mut Vec<u8>, out: &mut Vec<u8>) {
        match self.draw(time_ms) {
            Event::Flow(flow) => {
                key.address(flow.destination);
                flow.write(self.encoding, out);
            }
            Event::Click(click) => {
                click.write_page(key);
                click.write(self.encoding, out);
            }
            Event::Order(order) => {
                order.write_customer(key);
                order.write(out);
            }
        }
    }

    #[inline]
    fn draw(&mut self, time_ms: i64) -> Event {
        let traffic = match self.traffic {
            Traffic::Flood | Traffic::SpreadFlood if self.rng.u32(..100) >= FLOOD_PERCENT => {
                Traffic::Usual
            }
            traffic => traffic,
        };
        self.index += 1;
        let (index, zipf, rng) = (self.index, &self.zipf, &mut self.rng);
        match self.kind {
            Kind::Flows => Event::Flow(Flow::draw(traffic, index, time_ms, zipf, rng)),
            Kind::Clicks => Event::Click(Click::draw(traffic, index, time_ms, zipf, rng)),
            Kind::Orders => Event::Order(Order::draw(traffic, index, time_ms, zipf, rng)),
        }
    }
}

/// Spreads neighbours apart. The factor is odd, so it permutes any number of low bits.
fn scramble(number: u32) -> u32 {
    number.wrapping_mul(0x9e37_79b1)
}
