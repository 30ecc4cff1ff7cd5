//! NumPy's `.npz`: named arrays as the fields of records, or a SciPy sparse matrix.

mod archive;
mod sparse;

use std::fs::File;

use self::archive::{Archive, Output};
use super::Parser;
use super::arrays::{self, Selection};
use crate::error::Result;
use crate::formats::context::Context;
use crate::formats::input::source::Source;
use crate::formats::write::rewrite::Rewriting;

pub const MAGIC: &[u8] = b"PK\x03\x04";

pub fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let mut archive = Archive::open(source)?;
    if archive.is_sparse() {
        return Ok(Box::new(sparse::Sparse::open(&mut archive)?));
    }
    let name = archive.name.clone();
    let listings = archive.listings()?;
    arrays::open(&name, &listings, |array| Ok(archive.array(array)?.matrix), context)
}

/// Arrays with as many rows as the item's lose the same ones. The rest stay whole.
pub fn rewrite(mut rewriting: Rewriting, out: &mut File) -> Result<()> {
    let Some(source) = rewriting.only_source(".npz")? else { return Ok(()) };
    let mut archive = Archive::open(source)?;
    let mut output = Output::new(out);
    if archive.is_sparse() {
        sparse::rewrite(&mut archive, &mut || rewriting.keeps_next(), &mut output)?;
        return output.finish();
    }

    let listings = archive.listings()?;
    let rows = Selection::of(&listings, rewriting.context).map_err(|reason| archive.error(reason))?.rows;
    let kept = rewriting.next_rows(rows);
    for listing in &listings {
        if listing.rows == Some(rows) && kept.contains(&false) {
            // An array that cannot be read is an error here: copied whole, it would no longer line up with the others.
            output.copy_rows(archive.array(&listing.name)?, kept.iter().copied())?;
        } else {
            output.copy_whole(&mut archive, &listing.name)?;
        }
    }
    output.finish()
}
