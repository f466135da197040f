//! A plan as PostgreSQL nests it in JSON, XML and YAML. The nodes are DataFusion's.

use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use serde_json::{Map, Value};

pub(super) type Node = Map<String, Value>;

pub(super) fn node(kind: &str, mut properties: Node, children: Vec<Node>) -> Node {
    properties.shift_insert(0, "Node Type".to_owned(), kind.into());
    if !children.is_empty() {
        properties.insert("Plans".to_owned(), children.into_iter().map(Value::Object).collect());
    }
    properties
}

/// What the operator has counted is there only if it has run. Without `verbose` there are no details at all.
pub(super) fn plan_node(plan: &dyn ExecutionPlan, verbose: Option<bool>, timing: bool) -> Node {
    let mut properties = Node::new();
    let line = DisplayableExecutionPlan::new(plan).set_show_statistics(verbose == Some(true)).one_line().to_string();
    if let Some((_, details)) = line.split_once(": ").filter(|_| verbose.is_some()) {
        properties.insert("Details".to_owned(), details.trim().into());
    }
    if let Some(metrics) = plan.metrics()
        && let Some(rows) = metrics.output_rows()
    {
        if let Some(nanos) = metrics.elapsed_compute().filter(|_| timing) {
            properties.insert("Compute Time".to_owned(), ((nanos / 1000) as f64 / 1000.0).into());
        }
        properties.insert("Actual Rows".to_owned(), rows.into());
        properties.insert("Actual Loops".to_owned(), 1.into());
    }
    let children = plan.children().into_iter().map(|child| plan_node(&**child, verbose, timing)).collect();
    node(plan.name().trim_end_matches("Exec"), properties, children)
}

pub(super) fn json(query: Node) -> String {
    format!("{:#}", Value::Array(vec![Value::Object(query)]))
}

pub(super) fn xml(query: Node) -> String {
    let query = element("Query", &Value::Object(query), 1);
    format!("<explain xmlns=\"http://www.postgresql.org/2009/explain\">\n{query}</explain>")
}

fn element(name: &str, value: &Value, depth: usize) -> String {
    let (tag, indent) = (name.replace(' ', "-"), "  ".repeat(depth));
    let nested = |elements: String| format!("\n{elements}{indent}");
    let content = match value {
        Value::Object(members) => nested(members.iter().map(|(name, value)| element(name, value, depth + 1)).collect()),
        Value::Array(plans) => nested(plans.iter().map(|plan| element("Plan", plan, depth + 1)).collect()),
        Value::String(text) => text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;"),
        other => other.to_string(),
    };
    format!("{indent}<{tag}>{content}</{tag}>\n")
}

pub(super) fn yaml(query: Node) -> String {
    yaml_lines(&Value::Array(vec![Value::Object(query)])).join("\n")
}

/// A JSON scalar is a YAML scalar too.
fn yaml_lines(value: &Value) -> Vec<String> {
    let mut lines = Vec::new();
    for item in value.as_array().into_iter().flatten() {
        let marks = std::iter::once("- ").chain(std::iter::repeat("  "));
        lines.extend(marks.zip(yaml_lines(item)).map(|(mark, line)| format!("{mark}{line}")));
    }
    for (name, member) in value.as_object().into_iter().flatten() {
        if member.is_object() || member.is_array() {
            lines.push(format!("{name}:"));
            lines.extend(yaml_lines(member).iter().map(|line| format!("  {line}")));
        } else {
            lines.push(format!("{name}: {member}"));
        }
    }
    lines
}
