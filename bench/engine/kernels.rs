//! The inner loops under each kernel, and a list scan's share of the memory bandwidth: `cargo bench --bench kernels`.

// The kernels are private to the library, so they are compiled here again.
#[allow(unused)]
#[path = "../../src/kernel/mod.rs"]
mod kernel;

mod error {
    pub use nearkin::{Error, Result};
}

use std::hint::black_box;
use std::time::Instant;

use fastrand::Rng;
use kernel::{BitMeasure, BitRule, Estimator, Kernel, LANES, Line, List, Precision, Quantised, Tables};

/// Far more than any cache holds.
const MEMORY: usize = 256 << 20;
/// Fits in the second-level cache.
const CACHED: usize = 256 << 10;
/// The entries of a typical list.
const LIST: usize = 384;

fn main() {
    let mut random = Rng::with_seed(0);
    let mut memory = memmap2::MmapMut::map_anon(MEMORY).unwrap_or_else(|error| panic!("no memory: {error}"));
    // Linux caches an index's files in huge pages too.
    #[cfg(target_os = "linux")]
    println!("huge pages: {}", memory.advise(memmap2::Advice::HugePage).is_ok());
    // As factors, such words are ordinary numbers.
    bytemuck::cast_slice_mut(&mut memory).fill_with(|| random.u32(..) & 0x00FF_00FF | 0x3F00_3F00);
    let lines: &[Line] = bytemuck::cast_slice(&memory);

    println!("{:10}{:32}{:>12}{:>18}{:>12}", "kernel", "loop", "cached, ns", "from memory, ns", "bandwidth");
    for kernel in Kernel::available() {
        let mut out = Vec::new();
        for width in [128, 384, 800] {
            // The entries are too large for six bits, which changes the sums but not the time.
            let tables = Tables { lines: &lines[..width / 16], precision: Precision::SixBits };
            let estimator = Estimator { base: 1e9, slope: 1.0, intercept: 0.0 };
            let scan = |list: List| kernel.scan_tables(list.by_byte(true), tables, estimator, 0.0, &mut out);
            report_scan(kernel, &format!("an entry of {width} signs"), lines, width / 32 + 2, scan);
        }
        let rule = BitRule { query: &[u32::MAX; 8], measure: BitMeasure::Differing, sizes: None };
        report_scan(kernel, "an entry of 256 bits", lines, 9, |list| kernel.scan_bits(list, rule, 0.0, &mut out));
        for width in [128, 384, 800] {
            let label = format!("a centre of {width} bytes");
            println!("{:10}{label:32}{:12.2}", kernel.name(), centre_nanoseconds(kernel, width, &mut random));
        }
    }
}

fn report_scan(kernel: Kernel, label: &str, lines: &[Line], words: usize, mut scan: impl FnMut(List)) {
    let mut nanoseconds = |bytes: usize| {
        let mut random = Rng::with_seed(1);
        let list = |_| List::new(lines, words, random.usize(..bytes / (4 * words) - LIST - LANES), LIST);
        let lists: Vec<List> = (0..10_000).map(list).collect();
        1e9 * best_seconds(|| lists.windows(2).for_each(|pair| scan(pair[0].followed_by(&pair[1]))))
            / (lists.len() * LIST) as f64
    };
    let (cached, uncached) = (nanoseconds(CACHED), nanoseconds(MEMORY));
    let (rate, most) = ((4 * words) as f64 / uncached, bandwidth(lines));
    println!(
        "{:10}{label:32}{cached:12.2}{uncached:18.2}{:11.0}% of {most:.1} GB/s",
        kernel.name(),
        100.0 * rate / most
    );
}

/// Bytes a nanosecond for one thread that reads straight through memory, and does nothing with it.
fn bandwidth(lines: &[Line]) -> f64 {
    let read = |line: &Line| line.words()[0];
    size_of_val(lines) as f64 / 1e9 / best_seconds(|| _ = black_box(lines.iter().map(read).fold(0, u32::wrapping_add)))
}

fn centre_nanoseconds(kernel: Kernel, width: usize, random: &mut Rng) -> f64 {
    let values = Vec::from_iter((0..width).map(|_| random.f32() - 0.5));
    let (point, centre, mut centres) = (Quantised::new(&values), Quantised::centre(&values), Vec::new());
    let blocks = Vec::from_iter(0..(CACHED / width / LANES) as u32);
    blocks.iter().for_each(|_| kernel::pack_centres([&centre; LANES].into_iter(), width, &mut centres));
    let mut out = vec![Line([0; 64]); blocks.len()];
    let measure = || (0..200).for_each(|_| kernel.centre_distances(&centres, &blocks, [&point], [black_box(&mut out)]));
    1e9 * best_seconds(measure) / (200 * blocks.len() * LANES) as f64
}

fn best_seconds(mut work: impl FnMut()) -> f64 {
    let lap = |_| {
        let start = Instant::now();
        work();
        start.elapsed().as_secs_f64()
    };
    (0..5).map(lap).fold(f64::INFINITY, f64::min)
}
