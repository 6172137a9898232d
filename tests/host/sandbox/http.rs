//! Outgoing requests, all to servers on loopback that the tests start.

use bindery::Settings;

use super::{
    Rogue, grant,
    server::{CERTIFICATE, Server},
};
use crate::support::{builder, connect, expect, package};

const ANYWHERE: &str = "[requests]\nhttp = ['http://*:*', 'https://*:*']";

async fn with_server(service: &str) -> (Rogue, Server, String) {
    let (rogue, server) = (Rogue::start(ANYWHERE, service).await, Server::start().await);
    let origin = server.origin();
    rogue.grant(grant(&format!("http:{origin}"))).await;
    (rogue, server, origin)
}

#[tokio::test]
async fn requests_and_responses_of_any_length_pass() {
    let (rogue, server, origin) = with_server("limits = { requests = 1, io-buffers = '1MiB' }").await;
    rogue
        .check(&[
            (&format!("web get {origin}/a?b"), "200 page /a?b"),
            (&format!("web get {origin}"), "200 page /"),
            (&format!("web get {origin}/host"), &format!("200 127.0.0.1:{}", server.port)),
            (&format!("web get {origin}/large-body"), "200 5242880 bytes"),
            (&format!("web post {origin}/count 300"), "200 307200"),
            (&format!("web get-often {origin}/ 50"), "ok"),
            ("web edit-fields", r#"a=3 a=4 c=5 Err("Immutable")"#),
        ])
        .await;
}

#[tokio::test]
async fn only_the_granted_origin_is_dialled() {
    let ((rogue, server, origin), other) = (with_server("").await, Server::start().await);
    let port = server.port;
    rogue
        .check(&[
            (&format!("web get {}/", other.origin()), "HttpRequestDenied"),
            (&format!("web get https://127.0.0.1:{port}/"), "HttpRequestDenied"),
            (&format!("web get http://localhost:{port}/"), "HttpRequestDenied"),
            (&format!("web get http://127.0.0.1:{port}@127.0.0.1:{}/", other.port), "HttpRequestUriInvalid"),
            (&format!("web get http://2130706433:{port}/"), "HttpRequestUriInvalid"),
            (&format!("web method CONNECT {origin}/"), "HttpRequestMethodInvalid"),
            ("web forge-host", "Forbidden"),
            (&format!("web get {origin}/redirect?{}/", other.origin()), "302 moved"),
        ])
        .await;
    rogue.logged(&format!("[host] denied: `rogue` needs the grant `http:{}`", other.origin()));
    assert_eq!((server.counts().connections, other.counts().connections), (1, 0));
}

#[tokio::test]
async fn a_granted_name_leads_to_loopback_only_if_the_grant_says_so() {
    let (rogue, server) = (Rogue::start(ANYWHERE, "").await, Server::start().await);
    let get = |host: &str| format!("web get http://{host}:{}/", server.port);
    rogue.grant(grant("http:http://*:*")).await;
    for host in ["app.localhost", "localhost", "127.0.0.1", "[::ffff:127.0.0.1]"] {
        rogue.check(&[(&get(host), "DestinationIpProhibited")]).await;
    }
    let needed = format!("http:http://app.localhost:{}+private", server.port);
    rogue.logged(&format!("leads to 127.0.0.1, which is not public; `rogue` needs the grant `{needed}`"));
    assert_eq!(server.counts().connections, 0);
    rogue.grant(grant(&needed)).await;
    rogue
        .check(&[(&get("app.localhost"), "200 page /"), (&get("localhost"), "DestinationIpProhibited")])
        .await;
}

#[tokio::test]
async fn no_grant_allows_sockets() {
    let rogue = Rogue::start(ANYWHERE, "").await;
    rogue.grant(grant("http:http://*:*+private")).await;
    rogue.check(&["web tcp", "web udp", "web look-up"].map(|command| (command, "access-denied"))).await;
    rogue.logged("no grant allows sockets");
}

#[tokio::test]
async fn tls_needs_a_trusted_certificate_for_that_name() {
    let server = Server::start_tls().await;
    let get = |host: &str| format!("web get https://{host}:{}/", server.port);
    let mut settings = Settings::default();
    settings.trusted_certificates.push(CERTIFICATE.into());
    let (trusting, wary) =
        (Rogue::start_with(settings.clone(), ANYWHERE, "").await, Rogue::start(ANYWHERE, "").await);
    for rogue in [&trusting, &wary] {
        rogue.grant(grant("http:https://*:*+private")).await;
    }
    trusting
        .check(&[(&get("localhost"), "200 page /"), (&get("app.localhost"), "TlsCertificateError")])
        .await;
    wary.check(&[(&get("localhost"), "TlsCertificateError")]).await;
    wary.logged("invalid peer certificate");

    settings.trusted_certificates.push("not a certificate".into());
    let error = builder().settings(settings).build().await.unwrap_err().to_string();
    assert!(error.contains("trusted-certificates"), "{error}");
}

#[tokio::test]
async fn a_revocation_ends_the_requests_under_way() {
    let (rogue, server, origin) = with_server("").await;
    let other = Rogue::connect(&rogue.host, "rogue/other").await;
    other.check(&[(&format!("web begin {origin}/unfinished"), "ok")]).await;
    let revoke = async {
        server.until(|counts| counts.requests == 2).await;
        rogue.revoke(&format!("http:{origin}")).await;
    };
    let waiting = format!("web get {origin}/silent");
    assert_eq!(tokio::join!(rogue.tell(&waiting), revoke).0, "HttpRequestDenied");
    server.until(|counts| counts.closed == 2).await;
    // A new grant must not make the cut body look whole.
    rogue.grant(grant(&format!("http:{origin}"))).await;
    other.check(&[("web finish", "HTTP request denied")]).await;
}

#[tokio::test]
async fn requests_are_counted_and_end_with_their_instance() {
    let (rogue, server, origin) = with_server("limits = { requests = 3 }").await;
    rogue
        .check(&[(&format!("web hoard requests {origin}/unfinished"), "3, then ConnectionLimitReached")])
        .await;
    rogue.logged("limit reached: requests (at most 3)");
    rogue.host.force_stop("rogue").await.unwrap();
    server.until(|counts| counts.closed == 3).await;
}

#[tokio::test]
async fn a_server_cannot_flood_or_stall_a_guest() {
    let (rogue, _server, origin) = with_server("").await;
    rogue.check(&[(&format!("web get {origin}/large-head"), "HttpResponseHeaderSectionSize(None)")]).await;
    rogue.logged("limit reached: header-size (at most 32 KiB)");
    for path in ["silent", "unfinished"] {
        let answer = rogue.tell(&format!("web get-impatiently {origin}/{path}")).await;
        assert_eq!(answer.to_lowercase().replace(' ', ""), "connectionreadtimeout");
    }
}

#[tokio::test]
async fn the_fetcher_is_refused_clearly_then_fetches_once_and_answers_from_its_cache() {
    let (host, server) = (builder().build().await.unwrap(), Server::start().await);
    let (origin, mut events) = (format!("http://localhost:{}", server.port), host.events());
    host.install(&package("fetcher"), []).await.unwrap();
    host.set_config("fetcher", "server", Some(&origin)).await.unwrap();
    let (_connection, fetcher) = connect(&host, "fetcher/main").await;
    let refusal = fetcher.transact(0, "/motd").await.unwrap_err().to_string();
    assert_eq!(refusal, format!("failed: this needs the grant http:{origin}"));
    expect(&mut events, "fetcher/main", &format!("`fetcher` needs the grant `http:{origin}`")).await;

    host.grant("fetcher", grant(&format!("http:{origin}"))).await.unwrap();
    assert_eq!(fetcher.transact(0, "/motd").await.unwrap().text(), "page /motd");
    host.force_stop("fetcher").await.unwrap();
    let (_connection, fetcher) = connect(&host, "fetcher/main").await;
    assert_eq!(fetcher.transact(0, "/motd").await.unwrap().text(), "page /motd");
    expect(&mut events, "fetcher/main", "cache: had /motd").await;
    assert_eq!(server.counts().connections, 1);
}
