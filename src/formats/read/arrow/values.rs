//! Each of Arrow's types as a [`Value`].

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType, downcast_dictionary_array, downcast_run_array};
use arrow_schema::{DataType, Field, IntervalUnit, TimeUnit};

use crate::formats::table::Value;
use crate::formats::table::calendar::{self, NANOS_PER_DAY};
use crate::formats::table::json;

/// The name of the extension type that marks twelve bytes as Parquet's INTERVAL: months, days and milliseconds.
pub const PARQUET_INTERVAL: &str = "parquet.interval";

/// The name of the extension type under which `nearkin.spark` hands over a VARIANT, as JSON.
const VARIANT: &str = "nearkin.variant";

/// `field` describes `array`, and names its extension type if it has one.
pub fn value_at(field: &Field, array: &dyn Array, row: usize) -> Value<'static> {
    if array.is_null(row) {
        return Value::Null;
    }
    let extension = || field.extension_type_name().unwrap_or_default();
    let string = |text: &str| match extension() {
        VARIANT => json::parse(text).map_or_else(|fault| Value::Unfit(fault.to_string()), Value::into_owned),
        _ => Value::Text(text.to_owned().into()),
    };
    match array.data_type() {
        DataType::Null => Value::Null,
        DataType::Boolean => Value::Bool(array.as_boolean().value(row)),
        DataType::Int8 if extension() == "arrow.bool8" => Value::Bool(native::<Int8Type>(array, row) != 0),
        DataType::Int8 => Value::Integer(native::<Int8Type>(array, row).into()),
        DataType::Int16 => Value::Integer(native::<Int16Type>(array, row).into()),
        DataType::Int32 => Value::Integer(native::<Int32Type>(array, row).into()),
        DataType::Int64 if extension() == "pandas.period" => {
            super::pandas::period(field, native::<Int64Type>(array, row))
        }
        DataType::Int64 => Value::Integer(native::<Int64Type>(array, row).into()),
        DataType::UInt8 => Value::Octet(native::<UInt8Type>(array, row)),
        DataType::UInt16 => Value::Integer(native::<UInt16Type>(array, row).into()),
        DataType::UInt32 => Value::Integer(native::<UInt32Type>(array, row).into()),
        DataType::UInt64 => Value::Integer(native::<UInt64Type>(array, row).into()),
        DataType::Float16 => Value::Float32(native::<Float16Type>(array, row).to_f32()),
        DataType::Float32 => Value::Float32(native::<Float32Type>(array, row)),
        DataType::Float64 => Value::Float64(native::<Float64Type>(array, row)),
        DataType::Decimal32(..) => decimal::<Decimal32Type>(array, row),
        DataType::Decimal64(..) => decimal::<Decimal64Type>(array, row),
        DataType::Decimal128(..) => decimal::<Decimal128Type>(array, row),
        DataType::Decimal256(..) => decimal::<Decimal256Type>(array, row),

        DataType::Utf8 => string(array.as_string::<i32>().value(row)),
        DataType::LargeUtf8 => string(array.as_string::<i64>().value(row)),
        DataType::Utf8View => string(array.as_string_view().value(row)),
        DataType::Binary => Value::Bytes(array.as_binary::<i32>().value(row).into()),
        DataType::LargeBinary => Value::Bytes(array.as_binary::<i64>().value(row).into()),
        DataType::BinaryView => Value::Bytes(array.as_binary_view().value(row).into()),
        DataType::FixedSizeBinary(_) => {
            let bytes = array.as_fixed_size_binary().value(row);
            match bytes.try_into() {
                Ok(uuid) if extension() == "arrow.uuid" => Value::Uuid(u128::from_be_bytes(uuid)),
                _ if let (PARQUET_INTERVAL, &[months, days, millis]) = (extension(), bytes.as_chunks().0) => {
                    let [months, days, millis] = [months, days, millis].map(i32::from_le_bytes);
                    span(months, days, nanos(millis, TimeUnit::Millisecond))
                }
                _ => Value::Bytes(bytes.into()),
            }
        }

        DataType::Date32 => Value::Date(native::<Date32Type>(array, row).into()),
        DataType::Date64 => {
            let nanos = nanos(native::<Date64Type>(array, row), TimeUnit::Millisecond);
            Value::Date(nanos.div_euclid(NANOS_PER_DAY) as i64)
        }
        DataType::Time32(unit) | DataType::Time64(unit) => Value::Time(time(array, row, *unit)),
        // Whatever zone it is to be shown in, Arrow counts from 1970 in UTC.
        DataType::Timestamp(unit, Some(_)) => Value::Instant(timestamp(array, row, *unit)),
        DataType::Timestamp(unit, None) => Value::DateTime(timestamp(array, row, *unit)),
        DataType::Duration(unit) => Value::Duration(duration(array, row, *unit)),
        DataType::Interval(unit) => interval(array, row, *unit),

        DataType::List(element) => list(element, &array.as_list::<i32>().value(row)),
        DataType::LargeList(element) => list(element, &array.as_list::<i64>().value(row)),
        DataType::ListView(element) => list(element, &array.as_list_view::<i32>().value(row)),
        DataType::LargeListView(element) => list(element, &array.as_list_view::<i64>().value(row)),
        DataType::FixedSizeList(element, _) => list(element, &array.as_fixed_size_list().value(row)),
        DataType::Struct(fields) => {
            let members = fields.iter().zip(array.as_struct().columns());
            Value::Object(
                members.map(|(field, column)| (field.name().clone().into(), value_at(field, column, row))).collect(),
            )
        }
        DataType::Map(..) => map(array, row),
        DataType::Union(fields, _) => {
            let union = array.as_union();
            let chosen = fields.iter().find(|(id, _)| *id == union.type_id(row));
            chosen.map_or(Value::Null, |(id, field)| value_at(field, union.child(id), union.value_offset(row)))
        }
        DataType::Dictionary(..) => downcast_dictionary_array!(
            array => array.key(row).map_or(Value::Null, |key| value_at(field, array.values(), key)),
            other => Value::Unfit(format!("{other} is no type of category"))
        ),
        DataType::RunEndEncoded(_, values) => downcast_run_array!(
            array => value_at(values, array.values(), array.get_physical_index(row)),
            other => Value::Unfit(format!("{other} is no type of run"))
        ),
    }
}

#[inline]
fn native<T: ArrowPrimitiveType>(array: &dyn Array, row: usize) -> T::Native {
    array.as_primitive::<T>().value(row)
}

fn decimal<T: DecimalType>(array: &dyn Array, row: usize) -> Value<'static> {
    Value::Digits(array.as_primitive::<T>().value_as_string(row).into())
}

fn nanos(count: impl Into<i128>, unit: TimeUnit) -> i128 {
    let per_unit = match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    };
    count.into() * per_unit
}

fn time(array: &dyn Array, row: usize, unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => nanos(native::<Time32SecondType>(array, row), unit),
        TimeUnit::Millisecond => nanos(native::<Time32MillisecondType>(array, row), unit),
        TimeUnit::Microsecond => nanos(native::<Time64MicrosecondType>(array, row), unit),
        TimeUnit::Nanosecond => nanos(native::<Time64NanosecondType>(array, row), unit),
    }
}

fn timestamp(array: &dyn Array, row: usize, unit: TimeUnit) -> i128 {
    let count = match unit {
        TimeUnit::Second => native::<TimestampSecondType>(array, row),
        TimeUnit::Millisecond => native::<TimestampMillisecondType>(array, row),
        TimeUnit::Microsecond => native::<TimestampMicrosecondType>(array, row),
        TimeUnit::Nanosecond => native::<TimestampNanosecondType>(array, row),
    };
    nanos(count, unit)
}

fn duration(array: &dyn Array, row: usize, unit: TimeUnit) -> i128 {
    let count = match unit {
        TimeUnit::Second => native::<DurationSecondType>(array, row),
        TimeUnit::Millisecond => native::<DurationMillisecondType>(array, row),
        TimeUnit::Microsecond => native::<DurationMicrosecondType>(array, row),
        TimeUnit::Nanosecond => native::<DurationNanosecondType>(array, row),
    };
    nanos(count, unit)
}

/// DuckDB gives every duration so. Only months have no fixed length, and are written apart.
fn interval(array: &dyn Array, row: usize, unit: IntervalUnit) -> Value<'static> {
    let (months, days, rest) = match unit {
        IntervalUnit::YearMonth => (native::<IntervalYearMonthType>(array, row), 0, 0),
        IntervalUnit::DayTime => {
            let interval = native::<IntervalDayTimeType>(array, row);
            (0, interval.days, nanos(interval.milliseconds, TimeUnit::Millisecond))
        }
        IntervalUnit::MonthDayNano => {
            let interval = native::<IntervalMonthDayNanoType>(array, row);
            (interval.months, interval.days, interval.nanoseconds.into())
        }
    };
    span(months, days, rest)
}

fn span(months: i32, days: i32, rest: i128) -> Value<'static> {
    let nanos = i128::from(days) * NANOS_PER_DAY + rest;
    if months == 0 {
        return Value::Duration(nanos);
    }
    // After a leading minus sign, every part counts the other way.
    let months = if nanos < 0 { -i64::from(months) } else { months.into() };
    Value::Text(calendar::duration(nanos).replacen('P', &format!("P{months}M"), 1).into())
}

/// The lists that vectors come in are copied whole.
fn list(element: &Field, values: &dyn Array) -> Value<'static> {
    match values.data_type() {
        _ if values.is_empty() => Value::List(Vec::new()),
        DataType::Float32 if values.null_count() == 0 => Value::Floats32(natives::<Float32Type>(values)),
        DataType::Float64 if values.null_count() == 0 => Value::Floats64(natives::<Float64Type>(values)),
        DataType::UInt8 if values.null_count() == 0 => Value::Octets(natives::<UInt8Type>(values)),
        _ => Value::List((0..values.len()).map(|at| value_at(element, values, at)).collect()),
    }
}

fn natives<T: ArrowPrimitiveType>(array: &dyn Array) -> Vec<T::Native> {
    array.as_primitive::<T>().values().to_vec()
}

fn map(array: &dyn Array, row: usize) -> Value<'static> {
    let entries = array.as_map().value(row);
    let ([key, value], [keys, values]) = (&entries.fields()[..], entries.columns()) else {
        return Value::Unfit("its map is not one of keys and values".into());
    };
    let mut members = Vec::with_capacity(entries.len());
    for at in 0..entries.len() {
        match value_at(key, keys, at).as_name() {
            Some(name) => members.push((name.into(), value_at(value, values, at))),
            None => return Value::Unfit("a key of its map is no string or number".into()),
        }
    }
    Value::Object(members)
}
