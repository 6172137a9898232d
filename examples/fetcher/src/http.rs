//! A blocking GET over `wasi:http`.

use std::io::Read;

use bindery_guest::Failure;
use wasip2::http::{
    outgoing_handler,
    types::{ErrorCode, Fields, OutgoingRequest, Scheme},
};

pub fn get(server: &str, path: &str) -> Result<Vec<u8>, Failure> {
    let (scheme, authority) = match server.trim_end_matches('/').split_once("://") {
        Some(("http", authority)) => (Scheme::Http, authority),
        Some(("https", authority)) => (Scheme::Https, authority),
        _ => return Err(format!("{server} does not start with http:// or https://").into()),
    };
    let request = OutgoingRequest::new(Fields::new());
    (request.set_scheme(Some(&scheme)))
        .and_then(|()| request.set_authority(Some(authority)))
        .and_then(|()| request.set_path_with_query(Some(path)))
        .map_err(|()| format!("{path} is not a path on {server}"))?;

    let pending = outgoing_handler::handle(request, None)?;
    pending.subscribe().block();
    let response = match pending.get().and_then(Result::ok).ok_or("no response")? {
        Err(ErrorCode::HttpRequestDenied) => return Err(format!("this needs the grant http:{server}").into()),
        response => response?,
    };
    if response.status() != 200 {
        return Err(format!("{server} answered {} for {path}", response.status()).into());
    }
    let body = response.consume().map_err(|()| "no body")?;
    let mut page = Vec::new();
    body.stream().map_err(|()| "no body")?.read_to_end(&mut page)?;
    Ok(page)
}
