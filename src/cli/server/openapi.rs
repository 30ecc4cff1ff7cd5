//! The OpenAPI document: `openapi.json`, with the options of a query filled in from the library's table.

use nearkin::Search;
use nearkin::named::{Named, NamedOption, Setter};
use serde_json::{Value, json};

pub fn document() -> serde_json::Result<Value> {
    let mut document: Value = serde_json::from_str(include_str!("openapi.json"))?;
    let properties = &mut document["components"]["schemas"]["Query"]["properties"];
    for option in Search::OPTIONS {
        properties[option.name] = schema(option);
    }
    Ok(document)
}

fn schema(option: &NamedOption<Search>) -> Value {
    let mut schema = match option.setter {
        Setter::Switch(_) | Setter::YesOrNo(_) => json!({"type": "boolean"}),
        Setter::Count(_) | Setter::Size(_) | Setter::Seed(_) => json!({"type": "integer", "minimum": 0}),
        Setter::Number(_) | Setter::Seconds(_) => json!({"type": "number"}),
        Setter::Text(_) | Setter::Field(_) | Setter::Fields(_) => json!({"type": "string"}),
        Setter::Words(_) => json!({"type": "array", "items": {"type": "string"}}),
        Setter::Condition(_) => json!({"type": ["string", "object"]}),
        Setter::Ids(_) => json!({"type": "array", "items": {"$ref": "#/components/schemas/Id"}}),
    };
    // The help may speak of the value by its name, which also gives a time its unit.
    schema["description"] = match option.value_name {
        "" => option.help.into(),
        value_name => format!("{value_name}: {}", option.help).into(),
    };
    schema
}
