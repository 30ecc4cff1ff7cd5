//! Line plots as SVG.

use std::ops::Range;
use std::path::{Path, PathBuf};

use plotters::prelude::*;

use crate::cli::failure::{Failure, Outcome};

/// Blue and orange, which most colour-blind readers can tell apart. No plot has more than two lines.
const COLOURS: [RGBColor; 2] = [RGBColor(0x1F, 0x6F, 0xB4), RGBColor(0xC8, 0x55, 0x1B)];

/// In pixels: about the width of a page of documentation.
const SIZE: (u32, u32) = (760, 460);
const TITLE_FONT: (&str, u32) = ("sans-serif", 20);
const LABEL_FONT: (&str, u32) = ("sans-serif", 14);
/// A line with fewer points is a set of measurements, and each gets a mark. One with more is a smooth curve.
const MARKED_POINTS: usize = 20;

pub struct Plot<'a> {
    pub title: String,
    pub x_label: &'a str,
    pub y_label: &'a str,
    pub lines: Vec<Line<'a>>,
}

pub struct Line<'a> {
    pub name: &'a str,
    /// Each as (x, y).
    pub points: Vec<(f64, f64)>,
}

impl Plot<'_> {
    /// Parses where to save one. An input that follows a bare `--plot` would be taken for that, and overwritten.
    pub fn path(text: &str) -> Result<PathBuf, String> {
        let path = PathBuf::from(text);
        if path.is_file() && !path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("svg")) {
            return Err("that file exists, and is no plot; give a name that ends in .svg".into());
        }
        Ok(path)
    }

    pub fn save(&self, path: &Path) -> Outcome {
        let failed =
            |cause: &dyn std::fmt::Display| Failure::Failed(format!("cannot write {}: {cause}", path.display()));
        let svg = self.draw().map_err(|cause| failed(&cause))?;
        std::fs::write(path, svg).map_err(|cause| failed(&cause))
    }

    fn draw(&self) -> Result<String, DrawingAreaErrorKind<std::io::Error>> {
        debug_assert!(self.lines.len() <= COLOURS.len());
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        area.fill(&WHITE)?;

        // The y axis starts at 0, and leaves a little room above the highest point.
        let x_range = self.range(|&(x, _)| x);
        let y_range = 0.0..1.05 * self.range(|&(_, y)| y).end;
        let mut chart = ChartBuilder::on(&area)
            .caption(&self.title, TITLE_FONT)
            .margin(18)
            .x_label_area_size(44)
            .y_label_area_size(72)
            .build_cartesian_2d(x_range, y_range)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(self.x_label).y_desc(self.y_label).label_style(LABEL_FONT).max_light_lines(0).draw()?;

        for (line, colour) in self.lines.iter().zip(COLOURS) {
            let style = colour.stroke_width(2);
            let mark_size = if line.points.len() < MARKED_POINTS { 3 } else { 0 };
            let series = LineSeries::new(line.points.iter().copied(), style).point_size(mark_size);
            let swatch = move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style);
            chart.draw_series(series)?.label(line.name).legend(swatch);
        }
        if self.lines.len() > 1 {
            let mut legend = chart.configure_series_labels();
            legend.position(SeriesLabelPosition::MiddleLeft).background_style(WHITE).label_font(LABEL_FONT).draw()?;
        }

        // Both borrow the string.
        area.present()?;
        drop(chart);
        drop(area);
        Ok(svg)
    }

    /// The span of one coordinate over all lines. It is never empty, because an axis needs a length.
    fn range(&self, coordinate: fn(&(f64, f64)) -> f64) -> Range<f64> {
        let values = self.lines.iter().flat_map(|line| &line.points).map(coordinate).filter(|value| value.is_finite());
        let least = values.clone().reduce(f64::min).unwrap_or(0.0);
        let most = values.reduce(f64::max).unwrap_or(1.0);
        if least < most { least..most } else { least - 0.01..most + 0.01 }
    }
}
