//! Bits and sets from files, and `plan`.

use serde_json::json;

use crate::support::*;

#[test]
fn bits_come_from_bytes_hex_and_lists() {
    let shell = Shell::new();
    shell.write("packed.npy", npy("|u1", false, "(2, 1)", &[0xA1, 0x0F]));
    shell.write("bools.npy", npy("|b1", false, "(2, 8)", &[1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 1, 1, 1]));
    shell.write("mixed.jsonl", "{\"bits\": \"0xA1\"}\n{\"bits\": [0, 0, 0, 0, 1, 1, true, 1]}");
    for (name, metric, distance) in
        [("packed.npy", "hamming", 5.0), ("bools.npy", "hamming", 5.0), ("mixed.jsonl", "jaccard", 5.0 / 6.0)]
    {
        shell.run(&format!("build x.nk {name} --metric {metric} --replace"));
        assert_eq!(shell.json("export x.nk"), [json!({"id": 0, "bits": "a1"}), json!({"id": 1, "bits": "0f"})]);
        assert_eq!(shell.json("query x.nk packed.npy")[0]["hits"][1]["distance"], distance);
    }
    shell.write("counts.npy", npy("|i1", false, "(1, 2)", &[1, 2]));
    shell.fails("build y.nk counts.npy --metric hamming", 1, &["row 0", "column 1 is 2"]);
}

#[test]
fn sets_come_from_lists() {
    let shell = Shell::new();
    shell.write("sets.jsonl", "{\"set\": [19, 3, 10, 15, 3]}\n{\"set\": [4, 10, 15]}\n{\"set\": [\"10\", -1]}");
    shell.run("build x.nk sets.jsonl");
    assert_eq!(
        shell.json("query x.nk --id 0 --threshold 0.4 --recall 0.999")[0]["hits"][1],
        json!({"id": 1, "distance": 0.6})
    );
    assert_eq!(shell.json("get x.nk 2")[0]["set"], json!([-1, "10"]));
}

#[test]
fn plan_shows_the_s_curve() {
    let shell = Shell::new();
    let plan = &shell.json("plan --metric jaccard --hashes 5 --tables 20 --plot curve.svg")[0];
    assert_eq!([&plan["hashes"], &plan["tables"], &plan["curve"][20][0]], [&json!(5), &json!(20), &json!(0.2)]);
    assert!((plan["curve"][20][1].as_f64().unwrap() - 0.006).abs() < 0.0005);
    assert!(shell.read("curve.svg").contains("20 tables of 5 hashes"));
    for metric in ["cosine", "euclidean", "dot", "manhattan", "lp:0.5", "hamming"] {
        assert!(shell.run(&format!("plan --metric {metric}")).contains("tables (L)"));
    }
    shell.fails("plan --metric cosine --family learned", 2, &["no collision formula", "hyperplane"]);
}

#[test]
fn a_hash_in_decimal_is_a_query_where_it_could_not_be_hexadecimal() {
    let shell = Shell::new();
    let hashes = [0xd1c4_a6b2_e8f0_1937_u64, 0x3a7f_90c5_1e6d_284b, 0x1234_5678_9012_3456];
    shell.write("hashes.hex", String::from_iter(hashes.map(|hash| format!("{hash:x}\n"))));
    shell.run("build x.nk hashes.hex");
    let queries = [hashes[0].cast_signed().to_string(), hashes[1].to_string(), format!("{:x}", hashes[2])];
    for (id, query) in queries.iter().enumerate() {
        let hit = &shell.json(&format!("query x.nk --bits {query} -k 1"))[0]["hits"][0];
        assert!(hit["id"] == id && hit["distance"] == 0.0, "{query}");
    }
    shell.fails("query x.nk --bits 1234", 1, &["16 bits"]);
}
