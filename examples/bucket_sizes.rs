//! How fast buckets shrink as hashes are added, on 10,000 greyscale images.
//!
//!     cargo run --release --example bucket_sizes -- IMAGES.npy
//!
//! `python -m common.corpora fashion` in bench/ makes one. For the families that take bits, a pixel is 1 if it is bright.

use std::collections::HashSet;
use std::error::Error;

use nearkin::formats::ReadOptions;
use nearkin::lsh::Hasher;
use nearkin::{Bits, Family, Item, Metric, Settings};

const IMAGES: usize = 10_000;
const HASHES: [usize; 6] = [1, 2, 5, 10, 20, 100];

fn main() -> Result<(), Box<dyn Error>> {
    let file = std::env::args().nth(1).ok_or("name a file of images, with one in each row")?;
    let (mut vectors, mut bits) = (Vec::new(), Vec::new());
    for record in ReadOptions::new().read([file]).take(IMAGES) {
        let Item::Vector(pixels) = record?.item else { return Err("the file holds no vectors".into()) };
        bits.push(Item::from(Bits::from_iter(pixels.iter().map(|&pixel| pixel >= 128.0))));
        vectors.push(Item::from(pixels));
    }

    println!("{:16}{}", "hashes", HASHES.map(|hashes| format!("{hashes:>9}")).concat());
    for (metric, family, items) in [
        (Metric::Hamming, Family::BitSampling, &bits),
        (Metric::Jaccard, Family::OneBitMinHash, &bits),
        (Metric::Cosine, Family::Hyperplane, &vectors),
    ] {
        let hasher = Hasher::new(Settings::new(metric).family(family).hashes(100), items.first())?;
        let signatures = items.iter().map(|item| hasher.hash(item)).collect::<Result<Vec<_>, _>>()?;
        let mean_size = |hashes: usize| {
            let buckets: HashSet<&[u32]> = signatures.iter().map(|signature| &signature.values()[..hashes]).collect();
            format!("{:>9.1}", items.len() as f64 / buckets.len() as f64)
        };
        println!("{:16}{}", family.name(), HASHES.map(mean_size).concat());
    }
    Ok(())
}
