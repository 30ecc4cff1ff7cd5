//! The flags that fix how an index measures and hashes its items.

use std::path::{Path, PathBuf};

use clap::builder::ArgPredicate;
use nearkin::{ENGLISH_STOP_WORDS, Family, Metric, Settings, Shingle, Store, Template};

use super::{read_lines, with};
use crate::cli::failure::{Failure, Outcome};

#[derive(clap::Args)]
#[command(next_help_heading = "Settings")]
pub struct SettingsArgs {
    /// Start from the settings of this index, or from a file that export --settings wrote
    #[arg(long, value_name = "INDEX|FILE")]
    like: Option<PathBuf>,

    /// How distance is measured: cosine, euclidean, dot, manhattan, lp:P, hamming, jaccard, weighted-jaccard, tfidf or
    /// edit [default: cosine for vectors, hamming for bits, jaccard for sets and text]
    #[arg(long, value_name = "M")]
    metric: Option<Metric>,

    #[arg(long, value_name = "F", help = family_help())]
    family: Option<Family>,

    /// Store affine flats of this dimension, each given by D + 1 rows, and find them from a point
    #[arg(long, value_name = "D")]
    flat: Option<usize>,

    /// The precision of stored vectors: float16 rounds them to half the size [default: float32]
    #[arg(long, value_name = "float32|float16")]
    store: Option<Store>,

    /// The number of tables [default: planned]
    #[arg(long, value_name = "L")]
    tables: Option<usize>,

    /// The number of hashes in a table's key [default: planned]
    #[arg(long, value_name = "K")]
    hashes: Option<usize>,

    /// The length of a p-stable slot [default: planned]
    #[arg(long, value_name = "W")]
    width: Option<f64>,

    /// The similarity that counts as near [default: 0.8 for dedup, and for jaccard]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    threshold: Option<f64>,

    /// The distance that counts as near, in place of a threshold
    #[arg(long, value_name = "R", allow_negative_numbers = true, conflicts_with = "threshold")]
    radius: Option<f64>,

    /// The share of the near items to find [default: 0.99 at a threshold or radius, else 0.95]
    #[arg(long, value_name = "SHARE")]
    recall: Option<f64>,

    /// The bytes that the tables may take for each item [default: what keeps the index within 3 times the items, or
    /// 1 KB an item]
    #[arg(long, value_name = "SIZE", value_parser = nearkin::Resources::parse_size)]
    space: Option<usize>,

    /// The runs that texts are compared by [default: word:5, or word:1 for tfidf]
    #[arg(long, value_name = "word:N|char:N")]
    shingle: Option<Shingle>,

    /// Tell upper case from lower
    #[arg(long)]
    keep_case: bool,

    /// Drop punctuation from texts before comparing them
    #[arg(long)]
    strip_punctuation: bool,

    /// Words to drop from texts before comparing them: english, or a file of them
    #[arg(long, value_name = "english|FILE")]
    stop_words: Option<String>,

    /// The seed of all randomness
    #[arg(long, value_name = "S", default_value = "0", default_value_if("like", ArgPredicate::IsPresent, None))]
    seed: Option<u64>,
}

impl SettingsArgs {
    /// Whether anything says what counts as near.
    pub fn says_what_is_near(&self) -> bool {
        self.threshold.is_some() || self.radius.is_some() || self.like.is_some()
    }

    /// That of `--like`, if any, with the settings that the other flags give.
    pub fn template(&self) -> Outcome<Template> {
        let mut template = self.like.as_ref().map(Template::read).transpose()?.unwrap_or_default();
        template.settings = self.applied_to(template.settings)?;
        Ok(template)
    }

    fn applied_to(&self, mut settings: Settings) -> Outcome<Settings> {
        settings = with(settings, self.metric, Settings::metric);
        settings = with(settings, self.seed, Settings::seed);
        settings = with(settings, self.keep_case.then_some(true), Settings::keep_case);
        settings = with(settings, self.strip_punctuation.then_some(true), Settings::strip_punctuation);
        if let Some(name) = &self.stop_words {
            settings = settings.stop_words(stop_words(name)?);
        }
        settings = with(settings, self.shingle, Settings::shingle);
        settings = with(settings, self.family, Settings::family);
        settings = with(settings, self.flat, Settings::flat);
        settings = with(settings, self.store, Settings::store);
        settings = with(settings, self.tables, Settings::tables);
        settings = with(settings, self.hashes, Settings::hashes);
        settings = with(settings, self.width, Settings::width);
        settings = with(settings, self.radius, Settings::radius);
        settings = with(settings, self.recall, Settings::recall);
        settings = with(settings, self.space, Settings::space);
        settings = with(settings, self.threshold, Settings::threshold);
        Ok(settings)
    }
}

fn stop_words(name: &str) -> Outcome<Vec<String>> {
    if name.eq_ignore_ascii_case("english") {
        return Ok(ENGLISH_STOP_WORDS.iter().map(ToString::to_string).collect());
    }
    if !Path::new(name).exists() {
        return Err(Failure::Usage(format!("there is no file {name}; give --stop-words english, or a file of words")));
    }
    let mut words = Vec::new();
    read_lines(name.as_ref(), |line| {
        words.extend(line.split_whitespace().map(String::from));
        Ok(())
    })?;
    Ok(words)
}

fn family_help() -> String {
    // `--flat` chooses its own family, which suits nothing else.
    let names: Vec<_> =
        Family::ALL.iter().filter(|&&family| family != Family::Flats).map(|family| family.name()).collect();
    format!("The hash family: {} [default: the fastest for the metric]", names.join(", "))
}
