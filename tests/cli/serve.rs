//! The server, as a real process on a free loopback port.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::Shell;

struct Server {
    process: Child,
    address: String,
}

impl Server {
    fn start(command: &mut Command) -> Self {
        let mut process = command.args(["--listen", "127.0.0.1:0", "--json"]).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        Self { process, address: serde_json::from_str::<Value>(&line).unwrap()["listen"].as_str().unwrap().into() }
    }

    /// Sends the headers of a request whose body has `len` bytes. `start` may end with more headers.
    fn begin(&self, start: &str, len: usize) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        let (line, headers) = start.split_once('\n').unwrap_or((start, "Accept: */*"));
        let host = if headers.starts_with("Host:") { "" } else { "Host: localhost\r\n" };
        let head = format!("{line} HTTP/1.1\r\n{host}Connection: close\r\n{headers}\r\nContent-Length: {len}\r\n\r\n");
        stream.write_all(head.as_bytes()).unwrap();
        stream
    }

    fn request(&self, start: &str, body: &str) -> (u16, Value) {
        finish(self.begin(start, body.len()), body)
    }

    fn get(&self, path: &str) -> Value {
        self.request(&format!("GET {path}"), "").1
    }

    fn query(&self, query: Value) -> (u16, Value) {
        self.request("POST /query", &query.to_string())
    }

    fn has_metric(&self, line: &str) -> bool {
        self.get("/metrics").as_str().unwrap().lines().any(|each| each == line)
    }

    fn metric(&self, name: &str) -> Option<f64> {
        let metrics = self.get("/metrics");
        metrics.as_str().unwrap().lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok())
    }

    fn terminate(&self) {
        assert!(Command::new("kill").arg(self.process.id().to_string()).status().unwrap().success());
    }

    /// Waits for it to end well, and returns its log.
    fn log(mut self) -> String {
        let mut log = String::new();
        self.process.stderr.take().unwrap().read_to_string(&mut log).unwrap();
        assert!(self.process.wait().unwrap().success(), "{log}");
        log
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

/// A body that is not JSON comes back as a string.
fn finish(mut stream: TcpStream, body: &str) -> (u16, Value) {
    // A server that has refused a request need not read its body, and may reset the connection after its answer.
    let mut response = Vec::new();
    _ = stream.write_all(body.as_bytes());
    _ = stream.read_to_end(&mut response);
    let response = String::from_utf8(response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    (head[9..12].parse().unwrap(), serde_json::from_str(body).unwrap_or(body.into()))
}

/// The limit only keeps a fault from hanging the tests.
fn eventually(mut holds: impl FnMut() -> bool) {
    for _ in 0..6000 {
        if holds() {
            return;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    panic!("it did not come to hold within a minute");
}

/// Ten points along a line.
fn ruler() -> Shell {
    let shell = Shell::new();
    shell.write(
        "ruler.jsonl",
        String::from_iter((0..10).map(|at| format!("{}\n", json!({"vector": [at, 0], "n": at % 3})))),
    );
    shell.run("build ruler.nk ruler.jsonl --metric euclidean");
    shell
}

fn assert_refused((status, body): (u16, Value), expected: u16, reason: &str) {
    assert!(status == expected && body["error"].as_str().unwrap().contains(reason), "{status} {body}");
}

#[test]
fn the_routes_answer_as_the_commands_do() {
    let shell = ruler();
    let server = Server::start(&mut shell.command("serve ruler.nk"));
    let cases = [
        (json!({"vector": [4, 0], "k": 3}), "-k 3"),
        (
            json!({"id": 4, "radius": 3, "where": "n = 1", "allow": [1, 2, 4]}),
            "--radius 3 --where 'n = 1' --allow 1,2,4",
        ),
        (json!({"id": 4, "radius": 3, "count": true}), "--radius 3 --count"),
        (json!({"id": 4, "radius": 3, "sample": 5, "seed": 1}), "--radius 3 --sample 5 --seed 1"),
        (json!({"vector": [4, null], "missing": true, "k": 1}), "-k 1"),
        (json!({"flat": [[4, 1], [4, 2]], "k": 1}), "-k 1"),
    ];
    let expected = cases.each_ref().map(|(_, options)| {
        let mut answer = shell.json(&format!("query ruler.nk --id 4 {options}")).remove(0);
        answer.as_object_mut().unwrap().remove("query");
        answer
    });
    assert_eq!(server.query(cases[0].0.clone()), (200, expected[0].clone()));
    assert_eq!(server.query(json!(cases.map(|(query, _)| query))), (200, json!(expected)));
    let group = server.query(json!([2, 5, 6].map(|id| json!({"id": id, "related": 9})))).1;
    assert_eq!(group[0]["hits"][0]["id"], 5);
    assert_eq!(server.get("/records/7"), shell.json("get ruler.nk 7")[0]);
    assert_eq!(server.get("/info"), shell.json("info ruler.nk")[0]);
    assert_eq!(server.get("/health"), json!({"status": "ok"}));
    assert!(server.has_metric("nearkin_queries_total 10") && server.has_metric("nearkin_records 10"));
    assert!(server.has_metric(r#"nearkin_requests_total{route="/query",status="200"} 3"#));

    assert!(server.query(json!({"id": 1, "work": true, "timeout": 5})).1["work"]["items"].as_u64() > Some(0));
    for (query, part) in [(json!({"id": 1, "k": "1"}), "k: invalid"), (json!({"id": 1, "allow": ["1"]}), "integer ids")]
    {
        assert!(server.query(query).1["error"].as_str().unwrap().contains(part));
    }
    assert_eq!(server.request("POST /query?k=1", r#"{"id": 1}"#).0, 400);

    // The error for an unknown option lists all that there are.
    let description = server.get("/openapi.json");
    let (_, refusal) = server.query(json!({"recal": 1}));
    let mut known = Vec::from_iter(refusal["error"].as_str().unwrap().split('`').skip(3).step_by(2));
    known.sort_unstable();
    assert!(description["components"]["schemas"]["Query"]["properties"].as_object().unwrap().keys().eq(known));
    for (path, methods) in description["paths"].as_object().unwrap() {
        let method = methods.as_object().unwrap().keys().next().unwrap().to_uppercase();
        assert_eq!(
            server
                .request(&format!("{method} {}", path.replace("{id}", "1")), if path == "/query" { "[]" } else { "" })
                .0,
            200,
            "{path}"
        );
    }
}

#[test]
fn records_are_counted_and_paged_by_either_kind_of_filter() {
    let shell = ruler();
    let server = Server::start(&mut shell.command("serve ruler.nk --max-k 5"));
    let post = |route: &str, body: Value| server.request(&format!("POST {route}"), &body.to_string());
    for filter in [json!("n >= 1"), json!({"n": {"$gte": 1}})] {
        assert_eq!(post("/count", json!({"where": filter})), (200, json!({"count": 6})));
        let page = shell.json("export ruler.nk --where 'n >= 1' --offset 2");
        assert_eq!(post("/records", json!({"where": filter, "offset": 2})), (200, json!({"records": page})));
        assert_eq!(server.query(json!({"id": 0, "k": 1, "offset": 1, "where": filter})).1["hits"][0]["id"], 2);
    }
    assert_eq!(server.query(json!({"id": 0, "k": 5, "group_by": "n"})).1["hits"].as_array().unwrap().len(), 3);

    for body in [json!({}), json!({"limit": 6, "offset": 9})] {
        assert_refused(post("/records", body), 400, "limit of 5");
    }
    assert_refused(post("/count", json!({"filter": "n = 1"})), 400, "unknown field");
    assert_refused(server.query(json!({"id": 0, "k": 1, "offset": 5})), 400, "limit of 5");
}

#[test]
fn options_that_mean_the_same_are_the_same() {
    let shell = ruler();
    let server = Server::start(&mut shell.command("serve ruler.nk"));
    let forgiving = server.query(json!({"vector": [4, 99], "radius": 0, "ignore_worst": 1}));
    assert_eq!(forgiving.1["hits"][0]["id"], 4);
    assert_eq!(server.query(json!({"vector": [4, 99], "radius": 0, "ignore-worst": 1, "k": null})), forgiving);
    assert_refused(server.query(json!({"id": 1, "ignore_worst": 1, "ignore-worst": 1})), 400, "duplicate");
    assert_refused(server.query(json!({"id": 1, "k": -1})), 400, "expected a whole number");
    assert_refused(server.query(json!({"id": 1, "timeout": 0})), 400, "timeout: give a number of seconds");

    let first = json!({"id": 2, "related": 9});
    assert_eq!(server.query(json!([first, {"id": 5, "related": 9.0, "exact": false, "seed": null}])).0, 200);
    assert_refused(server.query(json!([first, {"id": 5, "related": 9, "allow": [5]}])), 400, "the same options");
}

#[test]
fn texts_sets_bits_and_string_ids_are_served() {
    let shell = Shell::new();
    for (name, item) in [("text", json!("a b")), ("set", json!([1, "1", -2])), ("bits", json!("f0"))] {
        shell.write("in.jsonl", json!({"id": "a/é 1", name: item}).to_string());
        shell.run("build x.nk in.jsonl --replace");
        let server = Server::start(&mut shell.command("serve x.nk"));
        assert_eq!(server.query(json!({name: item})).1, json!({"hits": [{"id": "a/é 1", "distance": 0.0}]}));
        assert_eq!(server.get("/records/a/%C3%A9%201")["id"], "a/é 1");
    }
}

#[test]
fn bad_and_excessive_requests_are_refused_with_the_reason() {
    let shell = ruler();
    let server = Server::start(&mut shell.command("serve ruler.nk --max-body 1K --max-batch 2 --max-k 5"));
    assert_refused(server.request("POST /query", "{"), 400, "character 2");
    assert_refused(server.query(json!({"vector": [1, 2, 3], "k": 1})), 400, "3 dimensions");
    assert_refused(server.query(json!({"id": 1, "text": "a"})), 400, "exactly one");
    assert_refused(server.query(json!({"id": 1, "k": 1, "where": "n ="})), 400, "character 4");
    assert_refused(server.query(json!([{"id": 1, "k": 1}, {"id": 77}])), 404, "query 1: no record has the id 77");
    assert_refused(server.query(json!({"id": 1, "k": 6})), 400, "limit of 5");
    assert_refused(server.query(json!({"id": 1, "radius": 9})), 400, "limit of 5");
    assert_refused(server.query(json!([{}, {}, {}])), 413, "limit of 2");
    assert_refused(server.request("POST /query", &" ".repeat(2000)), 413, "limit of 1024");
    assert_refused(server.request("GET /records/77", ""), 404, "77");
    assert_refused(server.request("GET /search", ""), 404, "POST /query");
    assert_refused(server.request("DELETE /records/1", ""), 405, "POST /query");
    server.terminate();
    assert!(server.log().contains("GET /search 404"));
}

#[test]
fn load_and_time_are_bounded_and_a_signal_lets_requests_finish() {
    let shell = ruler();
    let body = r#"{"id": 1}"#;
    let impatient = Server::start(&mut shell.command("serve ruler.nk --timeout 0.05"));
    assert_refused(finish(impatient.begin("POST /query", body.len()), ""), 503, "time limit");

    let server = Server::start(&mut shell.command("serve ruler.nk --max-requests 1 --timeout 600"));
    let under_way = server.begin("POST /query", body.len());
    eventually(|| server.has_metric("nearkin_requests_under_way 1"));
    assert_refused(server.request("POST /query", body), 503, "under way");
    server.terminate();
    eventually(|| TcpStream::connect(&server.address).is_err());
    assert_eq!(finish(under_way, body).0, 200);
    assert!(server.log().ends_with("stopped\n"));
}

#[test]
fn a_request_whose_client_hangs_up_is_counted_and_its_work_dropped() {
    let shell = Shell::new();
    let words = (0..3000).map(|number| format!("{}\n", format!("{number} ").repeat(60)));
    shell.write("in.txt", String::from_iter(words));
    shell.run("build x.nk in.txt --metric edit --format lines");
    let server = Server::start(&mut shell.command("serve x.nk --timeout 600 --max-batch 10000"));

    // These would take minutes.
    let body = json!(vec![json!({"id": 1, "exact": true}); 10_000]).to_string();
    let mut stream = server.begin("POST /query", body.len());
    stream.write_all(body.as_bytes()).unwrap();
    eventually(|| server.has_metric("nearkin_requests_under_way 1"));
    drop(stream);
    eventually(|| server.has_metric(r#"nearkin_requests_total{route="/query",status="499"} 1"#));
    eventually(|| server.has_metric("nearkin_requests_under_way 0"));
    assert!(server.metric("nearkin_queries_total") < Some(10_000.0));
    server.terminate();
    assert!(server.log().contains("the client hung up"));
}

#[test]
fn audits_wait_for_a_lull_and_report_what_brute_force_does() {
    let mut random = fastrand::Rng::with_seed(1);
    let points: Vec<[i32; 16]> = (0..6020).map(|_| std::array::from_fn(|_| random.i32(0..50))).collect();
    let (queries, stored) = points.split_at(20);
    let shell = Shell::new();
    shell.write("in.jsonl", String::from_iter(stored.iter().map(|point| format!("{}\n", json!({"vector": point})))));
    shell.run("build x.nk in.jsonl --metric euclidean");
    shell.fails("serve x.nk --audit 1.5", 2, &["from 0 to 1"]);
    let server = Server::start(&mut shell.command("serve x.nk --audit 1 --timeout 600"));

    // A request whose body has not come keeps the server busy.
    let exact = json!({"id": 1, "exact": true}).to_string();
    let under_way = server.begin("POST /query", exact.len());
    eventually(|| server.has_metric("nearkin_requests_under_way 1"));
    assert_eq!(server.query(json!([{"id": 1, "recall": 1}, {"id": 1, "radius": 9, "count": true}])).0, 200);
    let mut found = 0;
    for query in queries {
        let squared = |point: &[i32; 16]| point.iter().zip(query).map(|(a, b)| (a - b).pow(2)).sum::<i32>();
        let mut truth: Vec<i32> = stored.iter().map(squared).collect();
        truth.sort_unstable();
        let (_, answer) = server.query(json!({"vector": query, "recall": 0.5}));
        let ids = answer["hits"].as_array().unwrap().iter().map(|hit| hit["id"].as_u64().unwrap() as usize);
        found += ids.filter(|&id| squared(&stored[id]) <= truth[9]).count();
    }
    assert!(found < 200, "the test needs some misses");
    assert_eq!(server.metric("nearkin_audited_queries_total"), Some(0.0));
    assert_eq!(server.metric("nearkin_audited_recall"), None);
    assert_eq!(server.metric("nearkin_audited_recall_asked"), None);

    // Each audit is of the snapshot that answered, and not of this one, which has a copy of every query.
    shell.write("new.jsonl", String::from_iter(queries.iter().map(|point| format!("{}\n", json!({"vector": point})))));
    shell.run("add x.nk new.jsonl");
    eventually(|| server.has_metric("nearkin_records 6020"));

    assert_eq!(finish(under_way, &exact).0, 200);
    eventually(|| server.has_metric("nearkin_audited_queries_total 20"));
    assert!((server.metric("nearkin_audited_recall").unwrap() - found as f64 / 200.0).abs() < 1e-9);
    assert_eq!(server.metric("nearkin_audited_recall_asked"), Some(0.5));
}

#[test]
fn a_full_queue_of_audits_holds_up_no_request() {
    let shell = ruler();
    let server = Server::start(&mut shell.command("serve ruler.nk --audit 1 --timeout 600"));
    // No audit starts during the request, so the queue fills.
    assert_eq!(server.query(json!(vec![json!({"id": 1}); 256])).0, 200);
    eventually(|| server.metric("nearkin_audited_queries_total") >= Some(64.0));
    assert!(server.metric("nearkin_audited_queries_total") <= Some(65.0));
    assert_eq!(server.metric("nearkin_audited_recall"), Some(1.0));
}

#[test]
fn an_address_beyond_loopback_needs_a_token() {
    let shell = ruler();
    shell.fails("serve ruler.nk --listen 0.0.0.0:0", 2, &["NEARKIN_TOKEN", "--no-token"]);
    let server = Server::start(shell.command("serve ruler.nk").env("NEARKIN_TOKEN", "sesame"));
    for path in ["/info", "/records/1", "/metrics", "/openapi.json"] {
        assert_refused(server.request(&format!("GET {path}"), ""), 401, "Bearer");
        assert_refused(server.request(&format!("GET {path}\nAuthorization: Bearer sesam"), ""), 401, "Bearer");
        assert_eq!(server.request(&format!("GET {path}\nAuthorization: Bearer sesame"), "").0, 200);
    }
    assert_refused(server.query(json!({"id": 1})), 401, "Bearer");
    assert_eq!(server.get("/health")["status"], "ok");
}

#[test]
fn without_a_token_it_answers_only_to_its_own_names() {
    let shell = ruler();
    let status = |server: &Server, host: &str| server.request(&format!("GET /info\nHost: {host}"), "").0;

    let plain = Server::start(&mut shell.command("serve ruler.nk"));
    for own in [&plain.address, "localhost", "LocalHost.:9000", "app.localhost", "[::1]:7700"] {
        assert_eq!(status(&plain, own), 200, "{own}");
    }
    let others = ["page.example", "localhost.page.example", "127.0.0.1.page.example", "a@localhost", "10.0.0.7", ""];
    for other in others {
        assert_eq!(status(&plain, other), 403, "{other}");
    }
    for start in ["POST /query", "POST /count", "POST /records", "GET /records/1", "GET /metrics"] {
        assert_refused(plain.request(&format!("{start}\nHost: page.example:7700"), "{}"), 403, "--allow-host");
    }
    assert_eq!(plain.request("GET http://page.example/info", "").0, 403);
    assert_eq!(plain.request("GET /health\nHost: page.example", "").0, 200);

    let proxied = Server::start(&mut shell.command("serve ruler.nk --allow-host Search.example,search:80"));
    let statuses = ["search.example:443", "search", "localhost", "page.example"].map(|host| status(&proxied, host));
    assert_eq!(statuses, [200, 200, 200, 403]);

    let open = Server::start(&mut shell.command("serve ruler.nk --allow-host *"));
    assert_eq!(status(&open, "page.example"), 200);
    let guarded = Server::start(shell.command("serve ruler.nk").env("NEARKIN_TOKEN", "sesame"));
    assert_eq!(guarded.request("GET /info\nHost: page.example\r\nAuthorization: Bearer sesame", "").0, 200);
    for mistaken in ["https://search.example", "*.example"] {
        shell.fails(&format!("serve ruler.nk --allow-host {mistaken}"), 2, &["one whole name"]);
    }
}

#[test]
fn it_follows_commits_and_replacements_without_failing_a_request() {
    let shell = ruler();
    let is_done = AtomicBool::new(false);
    let server = Server::start(&mut shell.command("serve ruler.nk"));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            // The limit ends this thread if the other one fails.
            for _ in (0..200_000).take_while(|_| !is_done.load(Relaxed)) {
                assert_eq!(server.query(json!({"id": 1})).0, 200);
            }
        });
        let replace = "build ruler.nk ruler.jsonl --metric euclidean --replace";
        for (line, count) in
            [("add ruler.nk ruler.jsonl", 20), ("delete ruler.nk 5", 19), ("compact ruler.nk", 19), (replace, 10)]
        {
            shell.run(line);
            eventually(|| server.get("/info")["count"] == count);
        }
        is_done.store(true, Relaxed);
    });
}

#[test]
fn it_keeps_the_last_good_snapshot_while_the_new_one_is_damaged() {
    let shell = ruler();
    let mut server = Server::start(&mut shell.command("serve ruler.nk"));
    shell.run("build next.nk ruler.jsonl ruler.jsonl --metric euclidean");
    let files = std::fs::read_dir(shell.path("next.nk")).unwrap().map(|entry| entry.unwrap().path());
    let segment = files.into_iter().find(|path| path.extension().is_some_and(|end| end == "segment")).unwrap();
    let mut bytes = std::fs::read(&segment).unwrap();
    bytes[70] ^= 1;
    std::fs::write(segment, bytes).unwrap();
    std::fs::remove_dir_all(shell.path("ruler.nk")).unwrap();
    std::fs::rename(shell.path("next.nk"), shell.path("ruler.nk")).unwrap();

    let mut log = BufReader::new(server.process.stderr.take().unwrap()).lines();
    assert!(log.any(|line| line.unwrap().contains("segment is damaged")));
    assert_eq!((&server.get("/health")["status"], &server.get("/info")["count"]), (&json!("stale"), &json!(10)));
    assert_eq!(server.query(json!({"id": 1})).0, 200);
    shell.fails("serve ruler.nk --listen 127.0.0.1:0", 1, &["segment is damaged"]);
    shell.run("build ruler.nk ruler.jsonl ruler.jsonl ruler.jsonl --metric euclidean --replace");
    eventually(|| server.get("/info")["count"] == 30 && server.get("/health")["status"] == "ok");
}
