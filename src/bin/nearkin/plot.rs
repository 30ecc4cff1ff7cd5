//! Line plots as SVG.

use std::ops::Range;
use std::path::Path;

use plotters::prelude::*;

use crate::failure::{Failure, Outcome};

const COLOURS: [RGBColor; 2] = [RGBColor(0x1F, 0x6F, 0xB4), RGBColor(0xC8, 0x55, 0x1B)];

pub struct Plot<'a> {
    pub title: String,
    pub x_label: &'a str,
    pub y_label: &'a str,
    pub lines: Vec<(&'a str, Vec<(f64, f64)>)>,
}

impl Plot<'_> {
    pub fn save(&self, path: &Path) -> Outcome {
        let failed =
            |cause: &dyn std::fmt::Display| Failure::Failed(format!("cannot write {}: {cause}", path.display()));
        let svg = self.draw().map_err(|cause| failed(&cause))?;
        std::fs::write(path, svg).map_err(|cause| failed(&cause))
    }

    fn draw(&self) -> Result<String, DrawingAreaErrorKind<std::io::Error>> {
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, (760, 460)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = (ChartBuilder::on(&area).caption(&self.title, ("sans-serif", 20)))
            .margin(18)
            .x_label_area_size(44)
            .y_label_area_size(72)
            .build_cartesian_2d(self.range(|point| point.0), 0.0..1.05 * self.range(|point| point.1).end)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(self.x_label).y_desc(self.y_label).label_style(("sans-serif", 14)).max_light_lines(0).draw()?;
        for ((name, points), colour) in self.lines.iter().zip(COLOURS) {
            let style = colour.stroke_width(2);
            let line = LineSeries::new(points.iter().copied(), style).point_size(if points.len() < 20 { 3 } else { 0 });
            chart.draw_series(line)?.label(*name).legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
        }
        if self.lines.len() > 1 {
            let mut legend = chart.configure_series_labels();
            legend
                .position(SeriesLabelPosition::MiddleLeft)
                .background_style(WHITE)
                .label_font(("sans-serif", 14))
                .draw()?;
        }
        area.present()?;
        drop((chart, area));
        Ok(svg)
    }

    fn range(&self, of: fn(&(f64, f64)) -> f64) -> Range<f64> {
        let values = || self.lines.iter().flat_map(|(_, points)| points).map(of).filter(|value| value.is_finite());
        let (least, most) = (values().reduce(f64::min).unwrap_or(0.0), values().reduce(f64::max).unwrap_or(1.0));
        if least < most { least..most } else { least - 0.01..most + 0.01 }
    }
}
