//! Medians and quantiles.

/// Measured values, in ascending order. Asking about none panics.
#[derive(Clone, Debug, Default)]
pub struct Samples(Vec<f64>);

impl FromIterator<f64> for Samples {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut values: Vec<_> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        Self(values)
    }
}

impl Samples {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Of an even number, halfway between the middle two.
    pub fn median(&self) -> f64 {
        f64::midpoint(self.quantile(0.5), self.0[self.0.len() / 2])
    }

    /// The least value that `share` of the values do not exceed: 0.99 gives the p99.
    pub fn quantile(&self, share: f64) -> f64 {
        assert!(!self.0.is_empty(), "nothing was measured");
        let rank = (share * self.0.len() as f64).ceil() as usize;
        self.0[rank.clamp(1, self.0.len()) - 1]
    }

    pub fn least(&self) -> f64 {
        self.quantile(0.0)
    }

    pub fn most(&self) -> f64 {
        self.quantile(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_go_by_rank() {
        let even: Samples = (1..=200).rev().map(f64::from).collect();
        let found = [even.least(), even.median(), even.quantile(0.99), even.most()];
        assert_eq!(found, [1.0, 100.5, 198.0, 200.0]);
        let odd: Samples = [9.0, 1.0, 2.0].into_iter().collect();
        assert_eq!([odd.median(), odd.quantile(0.99)], [2.0, 9.0]);
    }
}
