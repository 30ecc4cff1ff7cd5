use nearkin::{Family, Metric, Settings};

use super::with;

#[derive(clap::Args)]
#[command(next_help_heading = "Settings")]
pub struct SettingsArgs {
    /// How distance is measured: cosine, euclidean or dot [default: cosine]
    #[arg(long, value_name = "M")]
    pub metric: Option<Metric>,

    /// The hash family: learned, hyperplane or p-stable [default: the fastest for the metric]
    #[arg(long, value_name = "F")]
    family: Option<Family>,

    /// The number of tables [default: planned]
    #[arg(long, value_name = "L")]
    tables: Option<usize>,

    /// The number of hashes in a table's key [default: planned]
    #[arg(long, value_name = "K")]
    hashes: Option<usize>,

    /// The similarity to plan the tables for
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    threshold: Option<f64>,

    /// The seed of all randomness
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
}

impl SettingsArgs {
    pub fn settings(&self) -> Settings {
        let settings = self.metric.map_or_else(Settings::default, Settings::new).seed(self.seed);
        let settings = with(settings, self.family, Settings::family);
        let settings = with(settings, self.tables, Settings::tables);
        let settings = with(settings, self.hashes, Settings::hashes);
        with(settings, self.threshold, Settings::threshold)
    }
}
