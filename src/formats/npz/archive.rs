//! The arrays in a zip file.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::unwritable;
use crate::error::{Error, Result};
use crate::formats::matrix::{self, Matrix, Shape};
use crate::formats::npy;
use crate::formats::parser::Parser;
use crate::formats::scalar::Scalar;
use crate::formats::source::{Source, copy_to_scratch, unreadable};
use crate::limits::NPZ_ARRAYS;

pub(super) struct Archive {
    pub name: String,
    zip: ZipArchive<File>,
    /// The names of the arrays, without `.npy`.
    members: Vec<String>,
}

/// An array, read a row at a time. A row of an array with one axis is one value.
pub(super) struct Array {
    pub name: String,
    pub scalar: Scalar,
    pub rows: u64,
    pub matrix: Matrix,
    header: npy::Header,
}

impl Array {
    /// Whether each row is one value.
    pub fn is_column(&self) -> bool {
        self.header.axes.len() <= 1
    }

    /// The bytes of the next row, if there is one.
    pub fn next_row(&mut self) -> Result<Option<&[u8]>> {
        if self.matrix.advance()? { Ok(Some(self.matrix.raw())) } else { Ok(None) }
    }
}

impl Archive {
    pub fn open(source: Source) -> Result<Self> {
        let name = source.name().to_owned();
        let zip = ZipArchive::new(source.into_file(0)?).map_err(|cause| unreadable(&name, &cause))?;
        let members =
            zip.file_names().flatten().filter_map(|member| Some(member.strip_suffix(".npy")?.to_owned())).collect();
        Ok(Self { name, zip, members })
    }

    /// Whether it has the arrays that `scipy.sparse.save_npz` writes for any form of matrix.
    pub fn is_sparse(&self) -> bool {
        ["format", "shape", "data"].iter().all(|name| self.members.iter().any(|member| member == name))
    }

    pub fn error(&self, reason: String) -> Error {
        Error::BadInput { place: self.name.clone(), reason }
    }

    pub fn arrays(&mut self) -> Result<Vec<Array>> {
        let count = self.members.len();
        if !(1..=NPZ_ARRAYS).contains(&count) {
            return Err(self.error(format!("it holds {count} arrays; give from 1 to the limit of {NPZ_ARRAYS}")));
        }
        self.members.clone().iter().map(|member| self.array(member)).collect()
    }

    pub fn array(&mut self, name: &str) -> Result<Array> {
        let place = format!("{}, array {name:?}", self.name);
        let file = self.unpack(name).map_err(|cause| unreadable(&place, &cause))?;
        let mut source = Source::new(place, Box::new(file))?;
        let header = npy::Header::read(&mut source)?;

        // An array with no axes holds one value.
        let rows = header.axes.first().copied().unwrap_or(1);
        let columns = header.axes.iter().skip(1).copied().fold(header.repeats, u64::saturating_mul);
        // The characters of a string lie together in either order.
        let by_columns = header.by_columns && header.axes.len() > 1;
        let shape = Shape { rows, columns, scalar: header.scalar, by_columns };
        // `Output` writes its own headers, so the matrix need make none.
        let matrix = matrix::open(source, header.len, shape, |_| Vec::new())?;
        Ok(Array { name: name.to_owned(), scalar: header.scalar, rows, matrix, header })
    }

    /// Unpacks to a scratch file, which checks the member's checksum and lets several be read side by side.
    fn unpack(&mut self, name: &str) -> io::Result<File> {
        copy_to_scratch(&mut self.zip.by_name(&format!("{name}.npy"))?)
    }
}

/// An archive that is being written.
pub(super) struct Output<'a>(ZipWriter<BufWriter<&'a mut File>>);

impl<'a> Output<'a> {
    pub fn new(file: &'a mut File) -> Self {
        Self(ZipWriter::new(BufWriter::new(file)))
    }

    /// Starts an array, whose values `write` then takes.
    pub fn start(&mut self, name: &str, header: &npy::Header) -> Result<()> {
        let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored).large_file(true);
        self.0.start_file(format!("{name}.npy"), options).map_err(unwritable)?;
        self.write(&header.to_bytes())
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.write_all(bytes).map_err(unwritable)
    }

    /// `kept` says of each row whether it stays.
    pub fn copy_rows(&mut self, mut array: Array, kept: impl Iterator<Item = bool> + Clone) -> Result<()> {
        if let Some(rows) = array.header.axes.first_mut() {
            *rows = kept.clone().filter(|&is_kept| is_kept).count() as u64;
        }
        self.start(&array.name, &array.header)?;
        for is_kept in kept {
            if let Some(row) = array.next_row()?
                && is_kept
            {
                self.write(row)?;
            }
        }
        Ok(())
    }

    pub fn copy_whole(&mut self, archive: &mut Archive, name: &str) -> Result<()> {
        let member = archive.zip.by_name(&format!("{name}.npy")).map_err(|cause| unreadable(&archive.name, &cause))?;
        self.0.raw_copy_file(member).map_err(unwritable)
    }

    pub fn finish(self) -> Result<()> {
        self.0.finish().map_err(unwritable)?.flush().map_err(unwritable)
    }
}
