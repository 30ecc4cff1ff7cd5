//! Plain text: a text on each line, or rows of numbers as GloVe and word2vec write them.

mod counts;
mod rows;

use self::counts::CountPlace;
use self::rows::RowShape;
use super::lines::Lines;
use super::{Framing, Parser};
use super::{Position, Row};
use crate::error::Result;
use crate::formats::context::Context;
use crate::formats::input::source::Source;
use crate::formats::table::bit_strings::BitNotation;
use crate::index::Purpose;
use crate::metric::Metric;
use crate::record::{Id, ItemKind, Record};

/// The lines that decide what a file holds. Too few might all look like numbers by chance. Too many would let one bad
/// line far down turn a file of vectors into texts, where it ought to be an error that names the line.
const LOOK_AHEAD: usize = 256;

#[derive(Clone, Copy)]
enum Contents {
    Texts,
    CountedWords(CountPlace),
    Bits(BitNotation),
    Vectors(RowShape),
}

pub fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let mut lines = Lines::new(source, context)?;
    let ahead = lines.look_ahead(LOOK_AHEAD)?;
    let ahead: Vec<&str> = ahead.iter().map(String::as_str).collect();

    if context.accepts(ItemKind::Vector)
        && let Some(header) = rows::word2vec_header(&ahead)
    {
        // Pass the header.
        lines.advance()?;
        let contents = Contents::Vectors(header.shape);
        return Ok(Box::new(Txt { claimed_rows: Some(header.rows), ..Txt::new(lines, contents) }));
    }

    if context.accepts(ItemKind::Vector)
        && let Some(reason) = rows::word2vec_mismatch(&ahead)
    {
        return Err(lines.source.error(reason));
    }

    let contents = match context.wanted().likeliest() {
        ItemKind::Vector if context.wanted().is_only(ItemKind::Vector) => expect_vectors(&ahead, context),
        ItemKind::Vector => vectors_or_texts(&ahead, context).map_err(|reason| lines.source.error(reason))?,
        ItemKind::Bits if context.wanted().is_only(ItemKind::Bits) => {
            Contents::Bits(BitNotation::of(ahead.iter().filter_map(|line| line.split([' ', '\t']).next()), context))
        }
        ItemKind::Text if context.metric == Some(Metric::Edit) => words(&ahead, context)?,
        ItemKind::Bits | ItemKind::Set | ItemKind::Text => Contents::Texts,
    };
    let tabs = |line: &&str| line.matches('\t').count();
    let is_even = ahead.len() > 1 && ahead.iter().all(|line| tabs(line) > 0 && tabs(line) == tabs(&ahead[0]));
    if matches!(contents, Contents::Texts) && is_even {
        let reason =
            "its lines have equally many tabs; set the format option to tsv for a table, or to lines for texts";
        return Err(lines.source.error(reason));
    }
    Ok(Box::new(Txt::new(lines, contents)))
}

/// Hexadecimal strings, one on each line.
pub fn open_hexadecimal(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    Ok(Box::new(Txt::new(Lines::new(source, context)?, Contents::Bits(BitNotation::Hexadecimal))))
}

/// Texts, one on each line.
pub fn open_texts(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    Ok(Box::new(Txt::new(Lines::new(source, context)?, Contents::Texts)))
}

/// An index that has records says whether its words have counts. Otherwise the lines must show it, which one such as
/// "route 66" cannot.
fn words(lines: &[&str], context: &Context) -> Result<Contents> {
    let may_have_counts = match context.index.as_ref().filter(|index| !index.is_empty()) {
        _ if context.is_for_queries() => false,
        Some(_) if context.purpose == Purpose::Records => context.payload_field("count")?.is_some(),
        _ => lines.len() > 1,
    };
    let Some(place) = CountPlace::of(lines).filter(|_| may_have_counts) else { return Ok(Contents::Texts) };
    context
        .tell_once("taking a word and its count from each line; to take whole lines, set the format option to lines");
    Ok(Contents::CountedWords(place))
}

/// Where only vectors will do. Whatever is wrong with a line is said when its turn comes.
fn expect_vectors(lines: &[&str], context: &Context) -> Contents {
    if let Some(shape) = RowShape::of_all(lines).or_else(|| RowShape::commonest(lines)) {
        return Contents::Vectors(shape);
    }
    // An index of vectors will say that these are texts.
    if context.wanted().dimension.is_some() && !are_mostly_digits(lines) {
        return Contents::Texts;
    }
    // There is a first line, or `of_all` would have found nothing against its shape.
    Contents::Vectors(RowShape::suggested_by(&lines[..1]))
}

/// Vectors or texts, where either would do.
fn vectors_or_texts(lines: &[&str], context: &Context) -> Result<Contents, &'static str> {
    // A word and one number, as in "Pixel 7", is a name.
    const NAME: RowShape = RowShape { dimension: 1, has_words: true };
    if !lines.is_empty()
        && let Some(shape) = RowShape::of_all(lines)
        && shape != NAME
    {
        context.tell_once("taking a vector from each line");
        return Ok(Contents::Vectors(shape));
    }

    if are_mostly_digits(lines) {
        return Err(
            "its lines are mostly digits, but not equally long rows of numbers; to find the fault give a metric \
                    such as cosine or hamming, or set the format option to csv for a table, or to lines for texts",
        );
    }
    context.tell_once("taking each line as a text");
    Ok(Contents::Texts)
}

fn are_mostly_digits(lines: &[&str]) -> bool {
    let bytes = || lines.iter().flat_map(|line| line.bytes());
    bytes().filter(u8::is_ascii_digit).count() > bytes().filter(u8::is_ascii_alphabetic).count()
}

/// As from `sha256sum`, a name may follow the hash.
fn bits_record(line: &str, notation: BitNotation) -> Result<Record> {
    let line = line.trim();
    match line.split_once([' ', '\t']) {
        Some((bits, name)) => Ok(Record::new(notation.parse(bits)?).with_id(Id::from(name.trim()))),
        None => Ok(Record::new(notation.parse(line)?)),
    }
}

struct Txt {
    lines: Lines,
    contents: Contents,
    /// As the header says, if there is one.
    claimed_rows: Option<u64>,
    rows_read: u64,
}

impl Txt {
    fn new(lines: Lines, contents: Contents) -> Self {
        Self { lines, contents, claimed_rows: None, rows_read: 0 }
    }
}

impl Parser for Txt {
    fn advance(&mut self) -> Result<bool> {
        if self.lines.advance()? {
            self.rows_read += 1;
            return Ok(true);
        }
        if let Some(claimed) = self.claimed_rows
            && claimed != self.rows_read
        {
            let reason = format!("its header claims {claimed} rows, but it has {}; was it cut short?", self.rows_read);
            return Err(self.lines.source.error(reason));
        }
        Ok(false)
    }

    fn row(&mut self, _context: &Context) -> Result<Option<Row<'_>>> {
        let line = self.lines.text()?;
        let record = match self.contents {
            Contents::Texts => Ok(Record::new(line)),
            Contents::CountedWords(place) => place.record(line),
            Contents::Bits(notation) => bits_record(line, notation),
            Contents::Vectors(shape) => shape.record(line),
        };
        record.map(Row::of_record)
    }

    fn position(&self) -> Position {
        self.lines.position()
    }

    fn raw(&self) -> &[u8] {
        self.lines.raw()
    }

    fn framing(&self, rows: u64) -> Framing {
        let header = match self.contents {
            Contents::Vectors(shape) if self.claimed_rows.is_some() => format!("{rows} {}\n", shape.dimension),
            Contents::Vectors(_) | Contents::Texts | Contents::CountedWords(_) | Contents::Bits(_) => String::new(),
        };
        Framing::lines(header.into_bytes())
    }
}
