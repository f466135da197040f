//! How a plan is written down for a worker.
//!
//! datafusion-distributed asks a user's codec about operators, and never about functions. So it is handed a parcel:
//! one leaf that holds the whole plan, and that is written with our codec alone.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{AggregateUDF, ScalarUDF, WindowUDF};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties};
use datafusion_distributed::DistributedCodec;
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use lakewire_delta::{ScanExec, ScanShare, Storage};
use lakewire_error::Error;
use lakewire_functions::portable;

use super::Plan;
use crate::optimize::plain_wrapper;

/// The first byte of an operator.
const PARCEL: u8 = b'p';
const SCAN: u8 = b's';
const WRAPPER: u8 = b'w';
const NETWORK: u8 = b'n';

#[derive(Debug)]
pub(super) struct Codec(pub Arc<Storage>);

pub(super) fn stays(what: &str) -> Error {
    Error::unsupported(format!("running {what} on a worker"))
}

impl Codec {
    pub(super) fn write(&self, plan: Plan) -> Result<Vec<u8>> {
        Ok(physical_plan_to_bytes_with_extension_codec(plan, self)?.into())
    }

    pub(super) fn read(&self, bytes: &[u8], context: &TaskContext) -> Result<Plan> {
        physical_plan_from_bytes_with_extension_codec(bytes, context, self)
    }

    /// A line of JSON, and then the conditions as the columns of a projection.
    fn write_scan(&self, scan: &ScanExec, bytes: &mut Vec<u8>) -> Result<()> {
        let (conditions, schema) = scan.conditions();
        let named = conditions.iter().enumerate().map(|(place, condition)| (Arc::clone(condition), place.to_string()));
        let carrier = ProjectionExec::try_new(named, Arc::new(EmptyExec::new(Arc::clone(schema))))?;
        serde_json::to_writer(&mut *bytes, &scan.share()).map_err(Error::internal)?;
        bytes.push(b'\n');
        bytes.extend(self.write(Arc::new(carrier))?);
        Ok(())
    }

    fn read_scan(&self, bytes: &[u8], context: &TaskContext) -> Result<Plan> {
        let end = memchr::memchr(b'\n', bytes).ok_or_else(|| Error::internal("a scan has no conditions"))?;
        let share: ScanShare = serde_json::from_slice(&bytes[..end]).map_err(Error::internal)?;
        let carrier = self.read(&bytes[end + 1..], context)?;
        let carrier = carrier.downcast_ref::<ProjectionExec>().ok_or_else(|| Error::internal("unknown conditions"))?;
        let conditions = carrier.expr().iter().map(|column| Arc::clone(&column.expr)).collect();
        Ok(Arc::new(share.into_scan(&self.0, conditions)?))
    }
}

impl PhysicalExtensionCodec for Codec {
    fn try_encode(
        &self,
        node: Plan,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        if let Some(Parcel(plan)) = node.downcast_ref() {
            bytes.push(PARCEL);
            bytes.extend(self.write(Arc::clone(plan))?);
        } else if let Some(scan) = node.downcast_ref::<ScanExec>() {
            bytes.push(SCAN);
            self.write_scan(scan, bytes)?;
        } else if plain_wrapper(node.name()).is_some() {
            bytes.push(WRAPPER);
            bytes.extend(node.name().bytes());
        } else {
            bytes.push(NETWORK);
            DistributedCodec.try_encode(Arc::clone(&node), bytes, converter).map_err(|_| stays(node.name()))?;
        }
        Ok(())
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        match (bytes.split_first(), inputs) {
            (Some((&PARCEL, plan)), []) => self.read(plan, context).map_err(super::guard::for_sending),
            (Some((&SCAN, scan)), []) => self.read_scan(scan, context),
            (Some((&WRAPPER, name)), [input]) if let Some(wrap) = str::from_utf8(name).ok().and_then(plain_wrapper) => {
                Ok(wrap(Arc::clone(input)))
            }
            (Some((&NETWORK, node)), _) => DistributedCodec.try_decode(node, inputs, context, converter),
            _ => Err(Error::internal("an unknown operator").into()),
        }
    }

    fn try_encode_udf(&self, function: &ScalarUDF, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.extend(portable::write_scalar(function)?);
        Ok(())
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        Ok(portable::read_scalar(name, bytes)?)
    }

    fn try_encode_udaf(&self, function: &AggregateUDF, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.extend(portable::write_aggregate(function)?);
        Ok(())
    }

    fn try_decode_udaf(&self, name: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
        Ok(portable::read_aggregate(name, bytes)?)
    }

    fn try_encode_udwf(&self, function: &WindowUDF, _: &mut Vec<u8>) -> Result<()> {
        Ok(portable::check_window(function)?)
    }

    fn try_decode_udwf(&self, name: &str, _: &[u8]) -> Result<Arc<WindowUDF>> {
        Ok(portable::read_window(name)?)
    }
}

/// What to send in the place of a task's plan. The worker reads it as that plan.
pub fn parcel(plan: Plan) -> Plan {
    Arc::new(Parcel(plan))
}

#[derive(Debug)]
struct Parcel(Plan);

impl DisplayAs for Parcel {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for Parcel {
    fn name(&self) -> &str {
        "Parcel"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        self.0.execute(partition, context)
    }
}
