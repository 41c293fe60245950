//! An opaque image with smooth lines and text in a built-in font. Lengths are in pixels, from the top left.

use super::Point;
use std::sync::LazyLock;
use tiny_skia::{ColorU8, FillRule, LineCap, LineJoin, Paint, PathBuilder, Pixmap, Stroke, Transform};
use ttf_parser::{Face, GlyphId, OutlineBuilder};

pub type Rgb = [u8; 3];

pub const WHITE: Rgb = [255; 3];
pub const INK: Rgb = [34, 38, 44];
pub const MUTED: Rgb = [104, 110, 120];

static FONT: LazyLock<Face> =
    LazyLock::new(|| Face::parse(dejavu::sans::regular(), 0).expect("the built-in font is valid"));

#[derive(Clone, Copy)]
pub struct Pen {
    pub colour: Rgb,
    pub width: f32,
    pub opacity: f32,
}

impl Pen {
    pub const fn solid(colour: Rgb, width: f32) -> Self {
        Self { colour, width, opacity: 1.0 }
    }

    fn paint(self) -> Paint<'static> {
        let [red, green, blue] = self.colour;
        let mut paint = Paint::default();
        paint.set_color_rgba8(red, green, blue, (255.0 * self.opacity) as u8);
        paint
    }
}

#[derive(Clone, Copy)]
pub struct Font {
    size: f64,
    colour: Rgb,
}

impl Font {
    pub const TITLE: Self = Self { size: 26.0, colour: INK };
    pub const LABEL: Self = Self { size: 22.0, colour: INK };
    pub const TICK: Self = Self { size: 19.0, colour: INK };
    pub const NOTE: Self = Self { size: 18.0, colour: MUTED };

    pub fn width(self, text: &str) -> f64 {
        self.scale() * glyphs(text).map(|(_, advance)| f64::from(advance)).sum::<f64>()
    }

    fn scale(self) -> f64 {
        self.size / f64::from(FONT.units_per_em())
    }
}

/// Which part of a text lies at its position. Across the line, that is always the middle of a digit.
#[derive(Clone, Copy)]
pub enum Anchor {
    Left,
    Centre,
    Right,
    /// The centre, with the text reading upwards. A lone symbol is not turned: ω would read as 3.
    Sideways,
}

pub struct Canvas(Pixmap);

impl Canvas {
    pub fn blank(width: usize, height: usize) -> Self {
        let mut pixmap = Pixmap::new(width as u32, height as u32).expect("a picture has an area");
        pixmap.data_mut().fill(255);
        Self(pixmap)
    }

    /// `colours` runs through the rows from the top.
    pub fn from_pixels(width: usize, height: usize, colours: impl Iterator<Item = Rgb>) -> Self {
        let mut canvas = Self::blank(width, height);
        for (pixel, [red, green, blue]) in canvas.0.pixels_mut().iter_mut().zip(colours) {
            *pixel = ColorU8::from_rgba(red, green, blue, 255).premultiply();
        }
        canvas
    }

    /// The part of this size that starts at a pixel.
    pub fn crop(&self, [left, top]: [usize; 2], [width, height]: [usize; 2]) -> Self {
        let rows = self.0.pixels().chunks(self.0.width() as usize).skip(top);
        let pixels = rows.flat_map(|row| &row[left..left + width]);
        Self::from_pixels(width, height, pixels.map(|pixel| [pixel.red(), pixel.green(), pixel.blue()]))
    }

    pub fn height(&self) -> f64 {
        self.0.height().into()
    }

    /// `inset` must fit inside this canvas.
    pub fn paste(&mut self, inset: &Self, [left, top]: Point) {
        let width = self.0.width() as usize;
        let targets = self.0.pixels_mut().chunks_mut(width).skip(top as usize);
        for (target, source) in targets.zip(inset.0.pixels().chunks(inset.0.width() as usize)) {
            target[left as usize..][..source.len()].copy_from_slice(source);
        }
    }

    pub fn line(&mut self, points: impl IntoIterator<Item = Point>, pen: Pen) {
        let Some(path) = polyline(points).finish() else { return };
        let stroke =
            Stroke { width: pen.width, line_cap: LineCap::Round, line_join: LineJoin::Round, ..Stroke::default() };
        self.0.stroke_path(&path, &pen.paint(), &stroke, Transform::identity(), None);
    }

    pub fn polygon(&mut self, corners: impl IntoIterator<Item = Point>, colour: Rgb) {
        self.fill(polyline(corners), colour, Transform::identity());
    }

    pub fn dot(&mut self, [x, y]: Point, radius: f32, colour: Rgb) {
        let mut path = PathBuilder::new();
        path.push_circle(x as f32, y as f32, radius);
        self.fill(path, colour, Transform::identity());
    }

    pub fn text(&mut self, text: &str, [x, y]: Point, anchor: Anchor, font: Font) {
        let mut outline = Outline { path: PathBuilder::new(), offset: 0.0 };
        for (glyph, advance) in glyphs(text) {
            FONT.outline_glyph(glyph, &mut outline);
            outline.offset += advance;
        }
        let (share_before, degrees) = match anchor {
            Anchor::Left => (0.0, 0.0),
            Anchor::Centre => (0.5, 0.0),
            Anchor::Right => (1.0, 0.0),
            Anchor::Sideways if text.chars().count() <= 3 => (0.5, 0.0),
            Anchor::Sideways => (0.5, -90.0),
        };
        let half_digit = (0.365 * font.size).round() as f32;
        let transform = Transform::from_scale(font.scale() as f32, -font.scale() as f32)
            .post_translate(-share_before * font.width(text) as f32, half_digit)
            .post_rotate(degrees)
            .post_translate(x.round() as f32, y.round() as f32);
        self.fill(outline.path, font.colour, transform);
    }

    pub fn to_png(&self) -> Vec<u8> {
        let rgb: Vec<Rgb> = self.0.pixels().iter().map(|pixel| [pixel.red(), pixel.green(), pixel.blue()]).collect();
        let mut png = Vec::new();
        let mut encoder = png::Encoder::new(&mut png, self.0.width(), self.0.height());
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_deflate_compression(png::DeflateCompression::Level(2));
        encoder.set_filter(png::Filter::Up);
        encoder
            .write_header()
            .and_then(|mut writer| writer.write_image_data(rgb.as_flattened()))
            .expect("encoding into memory cannot fail");
        png
    }

    fn fill(&mut self, path: PathBuilder, colour: Rgb, transform: Transform) {
        if let Some(path) = path.finish() {
            self.0.fill_path(&path, &Pen::solid(colour, 0.0).paint(), FillRule::Winding, transform, None);
        }
    }
}

fn polyline(points: impl IntoIterator<Item = Point>) -> PathBuilder {
    let mut path = PathBuilder::new();
    for [x, y] in points {
        if path.is_empty() {
            path.move_to(x as f32, y as f32);
        } else {
            path.line_to(x as f32, y as f32);
        }
    }
    path
}

/// Each glyph with its advance, in font units.
fn glyphs(text: &str) -> impl Iterator<Item = (GlyphId, f32)> {
    text.chars().map(|letter| {
        let glyph = FONT.glyph_index(letter).unwrap_or_default();
        (glyph, f32::from(FONT.glyph_hor_advance(glyph).unwrap_or(0)))
    })
}

/// Collects the glyphs of a line of text into one path.
struct Outline {
    path: PathBuilder,
    offset: f32,
}

impl OutlineBuilder for Outline {
    fn move_to(&mut self, x: f32, y: f32) {
        self.path.move_to(x + self.offset, y);
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.path.line_to(x + self.offset, y);
    }

    fn quad_to(&mut self, x1: f32, y1: f32, x: f32, y: f32) {
        self.path.quad_to(x1 + self.offset, y1, x + self.offset, y);
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        self.path.cubic_to(x1 + self.offset, y1, x2 + self.offset, y2, x + self.offset, y);
    }

    fn close(&mut self) {
        self.path.close();
    }
}
