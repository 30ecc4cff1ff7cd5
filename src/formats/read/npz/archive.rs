//! The arrays in a zip file.

use std::fs::File;
use std::io::{self, BufWriter, Cursor, Read, Write};

use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use crate::error::{Error, Result};
use crate::formats::input::source::{Source, copy_to_scratch, unreadable};
use crate::formats::read::Parser;
use crate::formats::read::arrays::Listing;
use crate::formats::read::matrix::{self, Matrix, Shape};
use crate::formats::read::npy;
use crate::formats::read::scalar::Scalar;
use crate::formats::write::rewrite::Rewriting;

pub struct Archive {
    pub name: String,
    zip: ZipArchive<File>,
    /// The names of the arrays, without `.npy`.
    members: Vec<String>,
}

/// An array, read a row at a time. A row of an array with one axis is one value.
pub struct Array {
    pub name: String,
    pub scalar: Scalar,
    pub rows: u64,
    pub matrix: Matrix,
    header: npy::Header,
}

impl Array {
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

    /// Only the headers are read, so an array that is not used cannot spoil the others.
    pub fn listings(&mut self) -> Result<Vec<Listing>> {
        if self.members.is_empty() {
            return Err(self.error("it holds no arrays".into()));
        }
        self.members.clone().into_iter().map(|name| self.listing(name)).collect()
    }

    fn listing(&mut self, name: String) -> Result<Listing> {
        let place = format!("{}, array {name:?}", self.name);
        let member = self.zip.by_name(&format!("{name}.npy")).map_err(|cause| unreadable(&place, &cause))?;
        let mut start = Vec::new();
        member
            .take(npy::MOST_HEADER_BYTES as u64)
            .read_to_end(&mut start)
            .map_err(|cause| unreadable(&place, &cause))?;

        let rows = npy::claimed_rows(&start);
        match npy::Header::read(&mut Source::new(place, Box::new(Cursor::new(start)))?) {
            Ok(header) => Ok(Listing { name, rows, is_column: header.axes.len() <= 1, scalar: Ok(header.scalar) }),
            Err(Error::BadInput { reason, .. }) => Ok(Listing { name, rows, is_column: false, scalar: Err(reason) }),
            Err(error) => Err(error),
        }
    }

    pub fn array(&mut self, name: &str) -> Result<Array> {
        let place = format!("{}, array {name:?}", self.name);
        let file = self.unpack(name).map_err(|cause| unreadable(&place, &cause))?;
        let mut source = Source::new(place, Box::new(file))?;
        let header = npy::Header::read(&mut source)?;

        // An array with no axes holds one value.
        let rows = header.axes.first().copied().unwrap_or(1);
        let columns = header.axes.iter().skip(1).copied().fold(header.repeats, u64::saturating_mul);
        let shape = Shape { rows, columns, scalar: header.scalar };
        // `Output` writes its own headers, so the matrix need make none.
        let matrix = matrix::open(source, header.len, shape, header.fortran_axes(), |_| Vec::new())?;
        Ok(Array { name: name.to_owned(), scalar: header.scalar, rows, matrix, header })
    }

    /// Unpacks to a scratch file, which checks the member's checksum and lets several be read side by side.
    fn unpack(&mut self, name: &str) -> io::Result<File> {
        copy_to_scratch(&mut self.zip.by_name(&format!("{name}.npy"))?)
    }
}

/// An archive that is being written.
pub struct Output<'a>(ZipWriter<BufWriter<&'a mut File>>);

impl<'a> Output<'a> {
    pub fn new(file: &'a mut File) -> Self {
        Self(ZipWriter::new(BufWriter::new(file)))
    }

    /// Starts an array, whose values `write` then takes.
    pub fn start(&mut self, name: &str, header: &npy::Header) -> Result<()> {
        let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored).large_file(true);
        self.0.start_file(format!("{name}.npy"), options).map_err(Rewriting::unwritable)?;
        self.write(&header.to_bytes())
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.write_all(bytes).map_err(Rewriting::unwritable)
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
        self.0.raw_copy_file(member).map_err(Rewriting::unwritable)
    }

    pub fn finish(self) -> Result<()> {
        self.0.finish().map_err(Rewriting::unwritable)?.flush().map_err(Rewriting::unwritable)
    }
}
