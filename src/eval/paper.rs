//! Algorithms 1 to 3 of Lahiri, Mukherjee and Tirthapura, line by line and in the paper's letters.
//!
//! This is the yardstick for `sketch`, so it is not to be improved. The only additions are a count
//! of the counters, and that a record may lack its `y`.

use std::collections::HashMap;

/// Hash tables, as in the paper. The seed is fixed, so the "arbitrary" choice repeats.
type Table<T> = HashMap<String, T, foldhash::fast::FixedState>;

/// A reported primary with its estimate, and its reported secondaries with theirs.
pub type Reported = (String, u64, Vec<(String, u64)>);

pub struct Pseudocode {
    phi1: f64,
    phi2: f64,
    s1: usize,
    s2: usize,
    /// d to (f̂_d, H_d).
    h: Table<(u64, Table<u64>)>,
    pairs: usize,
}

impl Pseudocode {
    /// Algorithm 1, Sketch-Initialize. The caller sets s1 and s2.
    pub fn initialize(phi1: f64, phi2: f64, s1: usize, s2: usize) -> Self {
        Self {
            phi1,
            phi2,
            s1,
            s2,
            h: Table::default(),
            pairs: 0,
        }
    }

    /// Algorithm 2, Sketch-Update.
    pub fn update(&mut self, x: &str, y: Option<&str>) {
        if let Some((f_x, h_x)) = self.h.get_mut(x) {
            *f_x += 1;
            let Some(y) = y else { return };
            if let Some(f_xy) = h_x.get_mut(y) {
                // Both x and y are present.
                *f_xy += 1;
            } else {
                // x is in H, but y is not in H_x.
                self.pairs -= h_x.len();
                h_x.insert(y.to_owned(), 1);
                if h_x.len() > self.s2 {
                    h_x.retain(|_, f_ds| {
                        *f_ds -= 1;
                        *f_ds != 0
                    });
                }
                self.pairs += h_x.len();
            }
        } else {
            // Neither x nor y is present.
            let h_x: Table<u64> = y.map(|y| (y.to_owned(), 1)).into_iter().collect();
            self.pairs += h_x.len();
            self.h.insert(x.to_owned(), (1, h_x));
            if self.h.len() > self.s1 {
                self.h.retain(|_, (f_d, h_d)| {
                    *f_d -= 1;
                    // Every stored count is above zero, so the first s will do as the arbitrary one.
                    if let Some((s, f_ds)) = h_d.iter_mut().next() {
                        *f_ds -= 1;
                        if *f_ds == 0 {
                            let s = s.clone();
                            h_d.remove(&s);
                            self.pairs -= 1;
                        }
                    }
                    // By the paper's Lemma 3, H_d is empty by the time d is discarded.
                    *f_d != 0
                });
            }
        }
    }

    /// Algorithm 3, Report-CHH.
    pub fn report(&self, n: u64) -> Vec<Reported> {
        let (n, s1, s2) = (n as f64, self.s1 as f64, self.s2 as f64);
        let mut reported = Vec::new();
        for (d, (f_d, h_d)) in &self.h {
            if *f_d as f64 >= (self.phi1 - 1.0 / s1) * n {
                let mut correlated = Vec::new();
                for (s, f_ds) in h_d {
                    if *f_ds as f64 >= (self.phi2 - 1.0 / s2) * *f_d as f64 - n / s1 {
                        correlated.push((s.clone(), *f_ds));
                    }
                }
                reported.push((d.clone(), *f_d, correlated));
            }
        }
        reported
    }

    pub fn counters(&self) -> usize {
        self.h.len() + self.pairs
    }
}
