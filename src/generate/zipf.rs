//! Ranks drawn from Zipf's law, by Hörmann and Derflinger's rejection-inversion.

use fastrand::Rng;

/// Draws rank k of 1..=n with a probability in proportion to k^-1.1.
///
/// The exponent is fixed because it makes the inverse a tenth power: four multiplications.
pub struct Zipf {
    ranks: u32,
    lowest_area: f64,
    area_span: f64,
    always_accepted: f64,
}

impl Zipf {
    pub fn new(ranks: u32) -> Self {
        let lowest_area = area(1.5) - height(1.0);
        Self {
            ranks,
            lowest_area,
            area_span: area(f64::from(ranks) + 0.5) - lowest_area,
            always_accepted: 2.0 - position(area(2.5) - height(2.0)),
        }
    }

    pub fn draw(&self, rng: &mut Rng) -> u32 {
        loop {
            let drawn = self.lowest_area + rng.f64() * self.area_span;
            let x = position(drawn);
            let rank = ((x + 0.5) as u32).clamp(1, self.ranks);
            let k = f64::from(rank);
            if k - x <= self.always_accepted || drawn >= area(k + 0.5) - height(k) {
                return rank;
            }
        }
    }
}

fn height(x: f64) -> f64 {
    x.powf(-1.1)
}

/// An antiderivative of [`height`].
fn area(x: f64) -> f64 {
    -10.0 * x.powf(-0.1)
}

/// The inverse of [`area`].
fn position(area: f64) -> f64 {
    let root = -10.0 / area;
    let square = root * root;
    let fourth = square * square;
    fourth * fourth * square
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_are_as_frequent_as_the_law_says() {
        let (zipf, mut rng) = (Zipf::new(20), Rng::with_seed(1));
        let mut counts = [0.0; 21];
        for _ in 0..400_000 {
            counts[zipf.draw(&mut rng) as usize] += 1.0;
        }
        let sum: f64 = (1..=20).map(|rank| f64::from(rank).powf(-1.1)).sum();
        for (rank, count) in counts.iter().enumerate().skip(1) {
            let expected = 400_000.0 * (rank as f64).powf(-1.1) / sum;
            assert!((count - expected).abs() < 4.0 * expected.sqrt(), "{rank}");
        }
    }
}
