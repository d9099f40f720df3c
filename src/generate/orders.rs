//! Orders of a grocer, in which some goods are bought together.

use fastrand::Rng;

use super::Traffic;
use super::text::Append;
use super::zipf::Zipf;

pub const PRODUCTS: u32 = 50_000;

/// The best sellers, each with what goes with it and in what percentage of its orders.
const BEST_SELLERS: [(&str, &str, u32); 5] = [
    ("coffee", "filters", 60),
    ("bread", "butter", 45),
    ("pasta", "pesto", 50),
    ("beer", "crisps", 35),
    ("tea", "honey", 25),
];

#[derive(PartialEq)]
enum Product {
    Named(&'static str),
    Numbered(u64),
}

pub struct Order {
    time_ms: i64,
    id: u64,
    customer: u64,
    /// Each with its quantity.
    items: Vec<(Product, u32)>,
}

impl Order {
    pub fn draw(traffic: Traffic, index: u64, time_ms: i64, zipf: &Zipf, rng: &mut Rng) -> Self {
        let mut order = Self {
            time_ms,
            id: index,
            customer: rng.u64(100..1_000_000),
            items: Vec::new(),
        };
        match traffic {
            Traffic::Usual => (0..rng.u32(1..=4)).for_each(|_| order.pick(zipf.draw(rng), rng)),
            Traffic::Flood | Traffic::SpreadFlood => {
                order.customer = rng.u64(1..=3);
                order.add(Product::Named("gift-card"), rng);
            }
            Traffic::Distinct => {
                order.customer = index;
                order.add(Product::Numbered(2 * index), rng);
                order.add(Product::Numbered(2 * index + 1), rng);
            }
        }
        order
    }

    fn pick(&mut self, rank: u32, rng: &mut Rng) {
        let Some(&(name, companion, percent)) = BEST_SELLERS.get(rank as usize - 1) else {
            self.add(Product::Numbered(rank.into()), rng);
            return;
        };
        if self.add(Product::Named(name), rng) && rng.u32(..100) < percent {
            self.add(Product::Named(companion), rng);
        }
    }

    /// Returns whether the order didn't have the product yet.
    fn add(&mut self, product: Product, rng: &mut Rng) -> bool {
        let is_new = self.items.iter().all(|(known, _)| *known != product);
        self.items.extend(is_new.then(|| (product, rng.u32(1..=3))));
        is_new
    }

    pub fn write_customer(&self, out: &mut Vec<u8>) {
        out.text("customer-").number(self.customer);
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.text(r#"{"time":"#).number(self.time_ms);
        out.text(r#","order":"#).number(self.id);
        self.write_customer(out.text(r#","customer":""#));
        out.text(r#"","items":["#);
        for (product, quantity) in &self.items {
            out.text(r#"{"sku":""#);
            let whole_price = match product {
                Product::Named(name) => {
                    out.text(name);
                    name.len() as u64
                }
                Product::Numbered(number) => {
                    out.text("sku-").number(*number);
                    number % 20
                }
            };
            out.text(r#"","quantity":"#).number(*quantity);
            out.text(r#","price":"#).number(whole_price).text(".99},");
        }
        out.pop();
        out.text("]}");
    }
}
