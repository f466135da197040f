//! The higher-order functions of arrays.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int32Array, ListArray, UInt32Array};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::Int32Type;
use lakewire_error::{Error, Result, SqlState};

use super::{Arguments, Body, Spread, pick};
use crate::text::list_array;
use crate::{Type, Typed};

/// The lambda's result for each element of the first input.
fn each_element(body: &Body, inputs: &[ArrayRef]) -> Result<(Spread, ArrayRef)> {
    let lists = inputs[0].as_list::<i32>();
    let spread = Spread::of(lists, lists.value_offsets());
    let mut parameters = vec![pick(lists.values(), &spread.places)?];
    if body.arity() > 1 {
        parameters.push(Arc::new(spread.offsets.lengths().flat_map(|length| 0..length as i32).collect::<Int32Array>()));
    }
    let results = body.run(parameters, inputs, &spread.rows)?;
    Ok((spread, results))
}

pub(super) fn transform(args: &mut Arguments) -> Result<Typed> {
    let element = args.array()?;
    let body = args.lambda(1, &[element, Type::Int4], 1, None)?;
    args.finish(2, Type::array(body.lambda.returns.clone()), move |inputs| {
        let (spread, results) = each_element(&body, inputs)?;
        list_array(spread.offsets, results, inputs[0].nulls())
    })
}

pub(super) fn filter(args: &mut Arguments) -> Result<Typed> {
    let element = args.array()?;
    let body = args.lambda(1, &[element.clone(), Type::Int4], 1, Some(&Type::Bool))?;
    args.finish(2, Type::array(element), move |inputs| {
        let (spread, verdicts) = each_element(&body, inputs)?;
        let kept = spread.keeping(&verdicts);
        list_array(kept.offsets, pick(inputs[0].as_list::<i32>().values(), &kept.places)?, inputs[0].nulls())
    })
}

/// One element that passes decides `exists`, and one that fails `forall`. Failing that, a NULL makes it unknown.
pub(super) fn quantify(args: &mut Arguments) -> Result<Typed> {
    let (element, deciding) = (args.array()?, args.name == "exists");
    let body = args.lambda(1, &[element], 0, Some(&Type::Bool))?;
    args.finish(2, Type::Bool, move |inputs| {
        let (spread, verdicts) = each_element(&body, inputs)?;
        let answer = |(row, ends): (usize, &[i32])| {
            let own = verdicts.as_boolean().slice(ends[0] as usize, (ends[1] - ends[0]) as usize);
            match own.iter().any(|verdict| verdict == Some(deciding)) {
                true => Some(deciding),
                false => (inputs[0].is_valid(row) && own.null_count() == 0).then_some(!deciding),
            }
        };
        Ok(Arc::new(spread.offsets.windows(2).enumerate().map(answer).collect::<BooleanArray>()))
    })
}

pub(super) fn fold(args: &mut Arguments) -> Result<Typed> {
    let (element, total) = (args.array()?, args.value(&Type::Text)?);
    let merge = args.lambda(2, &[total.clone(), element], 0, Some(&total))?;
    let finish = (args.values.len() > 3).then(|| args.lambda(3, std::slice::from_ref(&total), 0, None)).transpose()?;
    let returns = finish.as_ref().map_or(total, |finish| finish.lambda.returns.clone());
    args.finish(3 + usize::from(finish.is_some()), returns, move |inputs| {
        let lists = inputs[0].as_list::<i32>();
        // The longest come first, so that the rows with a next element are always the first ones.
        let mut order: Vec<u32> = (0..lists.len() as u32).filter(|row| lists.is_valid(*row as usize)).collect();
        order.sort_by_key(|row| -lists.value_length(*row as usize));
        let rows = UInt32Array::from(order.clone());
        let (mut totals, mut ended) = (pick(&inputs[1], &rows)?, Vec::<ArrayRef>::new());
        for step in 0.. {
            let going = order.partition_point(|row| lists.value_length(*row as usize) > step);
            ended.extend((going == 0 || going < totals.len()).then(|| totals.slice(going, totals.len() - going)));
            if going == 0 {
                break;
            }
            let places = order[..going].iter().map(|row| (lists.value_offsets()[*row as usize] + step).cast_unsigned());
            let parameters = vec![totals.slice(0, going), pick(lists.values(), &places.collect())?];
            totals = merge.run(parameters, inputs, &rows.slice(0, going))?;
        }
        let mut totals = concat(&ended.iter().rev().map(AsRef::as_ref).collect::<Vec<_>>())?;
        if let Some(finish) = &finish {
            totals = finish.run(vec![totals], inputs, &rows)?;
        }
        let mut places = vec![None; lists.len()];
        (0..).zip(&order).for_each(|(place, row)| places[*row as usize] = Some(place));
        pick(&totals, &places.into())
    })
}

/// The shorter array is filled up with NULLs.
pub(super) fn zip(args: &mut Arguments) -> Result<Typed> {
    let elements = [args.array()?, args.array()?];
    let body = args.lambda(2, &elements, 0, None)?;
    args.finish(3, Type::array(body.lambda.returns.clone()), move |inputs| {
        let sides = [0, 1].map(|side| inputs[side].as_list::<i32>());
        let nulls = NullBuffer::union(sides[0].nulls(), sides[1].nulls());
        let length = |row: usize| match nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            true => 0,
            false => sides[0].value_length(row).max(sides[1].value_length(row)),
        };
        let pairs = || (0..sides[0].len()).flat_map(|row| (0..length(row)).map(move |step| (row, step)));
        let elements = |side: &ListArray| {
            let place = |(row, step): (usize, i32)| {
                (step < side.value_length(row)).then(|| (side.value_offsets()[row] + step).cast_unsigned())
            };
            pick(side.values(), &pairs().map(place).collect())
        };
        let rows = pairs().map(|(row, _)| row as u32).collect();
        let results = body.run(vec![elements(sides[0])?, elements(sides[1])?], inputs, &rows)?;
        list_array(
            OffsetBuffer::from_lengths((0..sides[0].len()).map(|row| length(row) as usize)),
            results,
            nulls.as_ref(),
        )
    })
}

/// By binary insertion, which is stable, and ends whatever the comparator answers.
pub(super) fn sort(args: &mut Arguments) -> Result<Typed> {
    let element = args.array()?;
    let body = args.lambda(1, &[element.clone(), element.clone()], 0, Some(&Type::Int4))?;
    args.finish(2, Type::array(element), move |inputs| {
        let lists = inputs[0].as_list::<i32>();
        let spread = Spread::of(lists, lists.value_offsets());
        let mut places = spread.places.values().to_vec();
        for (row, ends) in spread.offsets.windows(2).enumerate() {
            let (own, row) = (&mut places[ends[0] as usize..ends[1] as usize], UInt32Array::from(vec![row as u32]));
            for next in 1..own.len() {
                let (mut low, mut high) = (0, next);
                while low < high {
                    let middle = low.midpoint(high);
                    let pair = [own[next], own[middle]].map(|place| lists.values().slice(place as usize, 1));
                    match body.run(pair.into(), inputs, &row)?.as_primitive::<Int32Type>().iter().next().flatten() {
                        Some(..0) => high = middle,
                        Some(_) => low = middle + 1,
                        None => {
                            return Err(Error::new(
                                SqlState::NULL_VALUE_NOT_ALLOWED,
                                "the comparator of array_sort gave NULL",
                            ));
                        }
                    }
                }
                own[low..=next].rotate_right(1);
            }
        }
        list_array(spread.offsets, pick(lists.values(), &places.into())?, lists.nulls())
    })
}
