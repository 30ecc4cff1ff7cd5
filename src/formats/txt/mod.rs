//! Plain text: a text on each line, or rows of numbers as GloVe and word2vec write them.

mod counts;
mod rows;

use self::counts::CountPlace;
use self::rows::RowShape;
use super::bit_strings::Notation;
use super::context::Context;
use super::lines::Lines;
use super::parser::{Framing, Parser};
use super::position::Position;
use super::source::Source;
use crate::error::Result;
use crate::metric::Metric;
use crate::record::{Id, ItemKind, Record};

/// The lines that decide what a file holds. Too few might all look like numbers by chance. Too many would let one bad
/// line far down turn a file of vectors into texts, where it ought to be an error that names the line.
const LOOK_AHEAD: usize = 256;

#[derive(Clone, Copy)]
enum Contents {
    Texts,
    CountedWords(CountPlace),
    Bits(Notation),
    Vectors(RowShape),
}

pub(super) fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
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

    let contents = match context.likeliest_kind() {
        ItemKind::Vector if context.accepts_only(ItemKind::Vector) => expect_vectors(&ahead, context),
        ItemKind::Vector => guess(&ahead, context),
        ItemKind::Bits if context.accepts_only(ItemKind::Bits) => {
            Contents::Bits(Notation::of(ahead.iter().filter_map(|line| line.split([' ', '\t']).next()), context))
        }
        ItemKind::Text if context.metric == Some(Metric::Edit) => words(&ahead, context),
        ItemKind::Bits | ItemKind::Set | ItemKind::Text => Contents::Texts,
    };
    if matches!(contents, Contents::Texts) && ahead.len() > 1 && ahead.iter().all(|line| line.contains('\t')) {
        context.tell_once("each line is one text, tabs and all; if they are a table, set the format option to tsv");
    }
    Ok(Box::new(Txt::new(lines, contents)))
}

/// Hexadecimal strings, one on each line.
pub(super) fn open_hexadecimal(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    Ok(Box::new(Txt::new(Lines::new(source, context)?, Contents::Bits(Notation::Hexadecimal))))
}

/// Texts, one on each line.
pub(super) fn open_texts(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    Ok(Box::new(Txt::new(Lines::new(source, context)?, Contents::Texts)))
}

fn words(lines: &[&str], context: &Context) -> Contents {
    let is_judged = !lines.is_empty() && !context.is_for_queries;
    let Some(place) = CountPlace::of(lines).filter(|_| is_judged) else { return Contents::Texts };
    // One line, such as "route 66", shows no pattern.
    if lines.len() == 1 {
        context.tell_once(
            r#"taking the one line as a text; for a word and its count, give JSON as in {"text": "tea", "count": 5}"#,
        );
        return Contents::Texts;
    }
    context
        .tell_once("taking a word and its count from each line; to take whole lines, set the format option to lines");
    Contents::CountedWords(place)
}

/// Where only vectors will do. Whatever is wrong with a line is said when its turn comes.
fn expect_vectors(lines: &[&str], context: &Context) -> Contents {
    if let Some(shape) = RowShape::of_all(lines).or_else(|| RowShape::commonest(lines)) {
        return Contents::Vectors(shape);
    }
    // An index of vectors will say that these are texts.
    if context.kind.is_some() && !are_mostly_digits(lines) {
        return Contents::Texts;
    }
    // There is a first line, or `of_all` would have found nothing against its shape.
    Contents::Vectors(RowShape::suggested_by(&lines[..1]))
}

/// Vectors or texts, where either would do.
fn guess(lines: &[&str], context: &Context) -> Contents {
    // A word and one number, as in "Pixel 7", is a name.
    const NAME: RowShape = RowShape { dimension: 1, has_words: true };
    if !lines.is_empty()
        && let Some(shape) = RowShape::of_all(lines)
        && shape != NAME
    {
        context.tell_once("taking a vector from each line");
        return Contents::Vectors(shape);
    }

    if are_mostly_digits(lines) {
        context.tell_once(
            "the lines are not all equally long rows of numbers, so each is read as a text; \
             to find the fault give a metric such as cosine, or try the format csv",
        );
    } else {
        context.tell_once("taking each line as a text");
    }
    Contents::Texts
}

fn are_mostly_digits(lines: &[&str]) -> bool {
    let bytes = || lines.iter().flat_map(|line| line.bytes());
    bytes().filter(u8::is_ascii_digit).count() > bytes().filter(u8::is_ascii_alphabetic).count()
}

/// As from `sha256sum`, a name may follow the hash.
fn bits_record(line: &str, notation: Notation) -> Result<Record> {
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

    fn record(&mut self, _context: &Context) -> Result<Record> {
        let line = self.lines.text()?;
        match self.contents {
            Contents::Texts => Ok(Record::new(line)),
            Contents::CountedWords(place) => place.record(line),
            Contents::Bits(notation) => bits_record(line, notation),
            Contents::Vectors(shape) => shape.record(line),
        }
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
