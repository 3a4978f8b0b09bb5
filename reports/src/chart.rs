//! Draws latency over time as a PNG, with the faults shaded behind it and named above it.
//! The picture must be readable alone, pasted into a bug tracker.

use indoubt_checkers::{Header, Micros};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::faults::{Faults, Span};
use crate::latency::{Latencies, Outcome};
use crate::report::Cause;
use crate::terminal::printable;

type Area<'a> = DrawingArea<BitMapBackend<'a>, Shift>;

// Sizes, in pixels.
const WIDTH: u32 = 1200;
const HEADING_HEIGHT: u32 = 88;
const LANE_HEIGHT: u32 = 22;
const PLOT_HEIGHT: u32 = 480;
const LEFT: u32 = 110;
const RIGHT: u32 = 30;
const TEXT: u32 = 19;

/// Embedded, so that drawing needs no fonts on the machine.
const FONT: &[u8] = include_bytes!("../assets/DejaVuSans-Latin.ttf");
const FAMILY: &str = "indoubt";
const INK: RGBColor = RGBColor(0x22, 0x22, 0x22);
const SHADE: RGBColor = RGBColor(0xe6, 0xe6, 0xe6);
const LANE: RGBColor = RGBColor(0x70, 0x70, 0x70);

pub(crate) fn draw(
    header: &Header,
    latencies: &Latencies,
    faults: &Faults,
    end: Micros,
) -> Result<Vec<u8>, Cause> {
    plotters::style::register_font(FAMILY, FontStyle::Normal, FONT)
        .map_err(|_| "the embedded font is damaged")?;
    let lanes_height = LANE_HEIGHT * faults.lanes.len() as u32;
    let height = HEADING_HEIGHT + lanes_height + PLOT_HEIGHT;
    let end = end.max(1000);
    let mut pixels = vec![0xff; (WIDTH * height * 3) as usize];
    {
        let root = BitMapBackend::with_buffer(&mut pixels, (WIDTH, height)).into_drawing_area();
        let (heading, rest) = root.split_vertically(HEADING_HEIGHT);
        let (lanes, plot) = rest.split_vertically(lanes_height);
        draw_heading(&heading, header)?;
        draw_lanes(&lanes, faults, end)?;
        draw_plot(&plot, latencies, faults, end)?;
        root.present()?;
    }
    encode(&pixels, height)
}

fn draw_heading(area: &Area, header: &Header) -> Result<(), Cause> {
    let system = shortened(&header.system, 36);
    let title = format!("Latency by outcome: {system}, seed {}", header.seed);
    area.draw_text(&title, &text(26, HPos::Left), (LEFT as i32, 26))?;

    let style = text(TEXT, HPos::Left);
    let (mut x, y) = (LEFT as i32 + 6, 62);
    for (outcome, label) in [
        (Outcome::Ok, "ok (happened)"),
        (Outcome::Fail, "fail (did not happen)"),
        (Outcome::Info, "info (unknown)"),
    ] {
        draw_marker(area, outcome, (x, y), 5)?;
        area.draw_text(label, &style, (x + 14, y))?;
        x += area.estimate_text_size(label, &style)?.0 as i32 + 50;
    }
    area.draw(&Rectangle::new([(x - 10, y - 8), (x + 8, y + 8)], SHADE.filled()))?;
    area.draw_text("a fault is on", &style, (x + 14, y))?;
    Ok(())
}

fn draw_lanes(area: &Area, faults: &Faults, end: Micros) -> Result<(), Cause> {
    for (row, (name, spans)) in (0..).zip(&faults.lanes) {
        let y = (row * LANE_HEIGHT + LANE_HEIGHT / 2) as i32;
        area.draw_text(&shortened(name, 10), &text(TEXT, HPos::Right), (LEFT as i32 - 10, y))?;
        area.draw(&PathElement::new([(LEFT as i32, y), ((WIDTH - RIGHT) as i32, y)], SHADE))?;
        for &span in spans {
            area.draw(&bar(span, end, y - 6, y + 6, LANE))?;
        }
    }
    Ok(())
}

fn draw_plot(
    area: &Area,
    latencies: &Latencies,
    faults: &Faults,
    end: Micros,
) -> Result<(), Cause> {
    let (top, bottom, left) = (14, 64, 14);
    for &span in faults.lanes.values().flatten() {
        area.draw(&bar(span, end, top, PLOT_HEIGHT as i32 - bottom, SHADE))?;
    }

    // Whole decades, with room for the markers at either extreme.
    let all = || latencies.samples().map(|sample| sample.latency);
    let low = (millis(all().min().unwrap_or(2000)) / 1.1).log10().floor();
    let high = (millis(all().max().unwrap_or(2000)) * 1.1).log10().ceil();
    let mut chart = ChartBuilder::on(area)
        .margin_top(top)
        .margin_left(left)
        .margin_right(RIGHT)
        .x_label_area_size(bottom)
        .y_label_area_size(LEFT - left)
        .build_cartesian_2d(0.0..seconds(end), (10f64.powf(low)..10f64.powf(high)).log_scale())?;
    chart
        .configure_mesh()
        .disable_x_mesh()
        .light_line_style(TRANSPARENT)
        .bold_line_style(INK.mix(0.15))
        .label_style((FAMILY, TEXT, &INK))
        .x_desc("time of invocation (s)")
        .y_desc("latency (ms, log scale)")
        .x_label_formatter(&tick)
        .y_label_formatter(&tick)
        .draw()?;

    let origin = area.get_base_pixel();
    for sample in latencies.samples() {
        let (x, y) = chart.backend_coord(&(seconds(sample.invoked), millis(sample.latency)));
        let size = match sample.outcome {
            Outcome::Ok => 2,
            Outcome::Fail => 3,
            Outcome::Info => 4,
        };
        draw_marker(area, sample.outcome, (x - origin.0, y - origin.1), size)?;
    }
    Ok(())
}

/// Outcomes differ in shape as well as in colour, which is from Okabe and Ito's palette.
fn draw_marker(area: &Area, outcome: Outcome, at: (i32, i32), size: i32) -> Result<(), Cause> {
    match outcome {
        Outcome::Ok => area.draw(&Circle::new(at, size, RGBColor(0x00, 0x72, 0xb2).filled()))?,
        Outcome::Fail => area.draw(&Cross::new(at, size, RGBColor(0xd5, 0x5e, 0x00)))?,
        Outcome::Info => area.draw(&TriangleMarker::new(at, size + 1, BLACK.filled()))?,
    }
    Ok(())
}

/// A span as a rectangle on the time axis, wide enough to see however brief it was.
fn bar(span: Span, end: Micros, top: i32, bottom: i32, colour: RGBColor) -> Rectangle<(i32, i32)> {
    let x = |t| LEFT as i32 + (t as f64 / end as f64 * f64::from(WIDTH - LEFT - RIGHT)) as i32;
    Rectangle::new([(x(span.0), top), (x(span.1).max(x(span.0) + 2), bottom)], colour.filled())
}

fn text(size: u32, anchor: HPos) -> TextStyle<'static> {
    (FAMILY, size).into_font().color(&INK).pos(Pos::new(anchor, VPos::Center))
}

fn shortened(name: &str, max_chars: usize) -> String {
    let name = printable(name);
    if name.chars().count() <= max_chars {
        return name;
    }
    name.chars().take(max_chars - 1).chain(['…']).collect()
}

/// An axis label without an exponent, trailing zeros or rounding noise.
fn tick(value: &f64) -> String {
    ((value * 1e6).round() / 1e6).to_string()
}

fn seconds(t: Micros) -> f64 {
    t as f64 / 1e6
}

fn millis(t: Micros) -> f64 {
    t as f64 / 1e3
}

fn encode(pixels: &[u8], height: u32) -> Result<Vec<u8>, Cause> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, WIDTH, height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Default);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(pixels)?;
    writer.finish()?;
    Ok(file)
}
