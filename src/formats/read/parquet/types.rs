//! The two types of Parquet that its crate would read wrongly, wherever they are nested.
//!
//! - Spark and Hive write timestamps in 96 bits. As nanoseconds, the years 1 and 9999 that stand for "always" would
//!   wrap round, so they are read as microseconds, which is all that those systems keep.
//! - An interval would lose its months, so it is read as its twelve bytes.

use std::fs::File;
use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Schema, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::{ConvertedType, Type as Physical};
use parquet::errors::Result;
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor, Type, TypePtr};

use crate::formats::read::arrow::values::PARQUET_INTERVAL;

pub fn load_metadata(file: &File) -> Result<ArrowReaderMetadata> {
    let usual = ArrowReaderMetadata::load(file, ArrowReaderOptions::new())?;
    let columns = usual.parquet_schema().columns();
    if !columns.iter().any(|it| it.physical_type() == Physical::INT96 || it.converted_type() == ConvertedType::INTERVAL)
    {
        return Ok(usual);
    }
    let mut leaves = columns.iter();
    let fields = Vec::from_iter(usual.schema().fields().iter().map(|field| to_read_as(field, &mut leaves)));
    let stored = SchemaDescriptor::new(without_intervals(&usual.parquet_schema().root_schema_ptr())?);
    let wanted = Schema::new_with_metadata(fields, usual.schema().metadata().clone());
    let options = ArrowReaderOptions::new().with_parquet_schema(stored.into()).with_schema(wanted.into());
    ArrowReaderMetadata::load(file, options)
}

/// `leaves` has the file's columns from this field's first on.
fn to_read_as(field: &FieldRef, leaves: &mut std::slice::Iter<ColumnDescPtr>) -> FieldRef {
    let mut field = Field::clone(field);
    field.set_data_type(match field.data_type().clone() {
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(|field| to_read_as(field, leaves)).collect()),
        DataType::List(element) => DataType::List(to_read_as(&element, leaves)),
        DataType::LargeList(element) => DataType::LargeList(to_read_as(&element, leaves)),
        DataType::FixedSizeList(element, len) => DataType::FixedSizeList(to_read_as(&element, leaves), len),
        DataType::Map(entries, is_sorted) => DataType::Map(to_read_as(&entries, leaves), is_sorted),
        own => match (leaves.next().map(|leaf| leaf.physical_type()), own) {
            (Some(Physical::INT96), DataType::Timestamp(_, zone)) => DataType::Timestamp(TimeUnit::Microsecond, zone),
            (_, DataType::Interval(_)) => {
                let mark = [("ARROW:extension:name".to_owned(), PARQUET_INTERVAL.to_owned())];
                return field.with_data_type(DataType::FixedSizeBinary(12)).with_metadata(mark).into();
            }
            (_, own) => own,
        },
    });
    field.into()
}

fn without_intervals(stored: &TypePtr) -> Result<TypePtr> {
    Ok(match &**stored {
        Type::GroupType { basic_info, fields } => {
            let fields = fields.iter().map(without_intervals).collect::<Result<_>>()?;
            Arc::new(Type::GroupType { basic_info: basic_info.clone(), fields })
        }
        Type::PrimitiveType { basic_info: info, .. } if info.converted_type() == ConvertedType::INTERVAL => {
            let bytes = Type::primitive_type_builder(info.name(), Physical::FIXED_LEN_BYTE_ARRAY).with_length(12);
            bytes.with_repetition(info.repetition()).build()?.into()
        }
        Type::PrimitiveType { .. } => stored.clone(),
    })
}
