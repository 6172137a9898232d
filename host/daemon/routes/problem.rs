//! Every failure is the same JSON, with a status code that follows from its kind.

use std::fmt::Display;

use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use bindery::{Error, PackageError, printable};

use crate::daemon::wire::{Failure, Problem};

impl Problem {
    pub(super) fn new(kind: &str, message: impl Display) -> Self {
        Self { kind: kind.into(), message: printable(&message.to_string()).into_owned() }
    }

    pub(super) fn invalid(why: impl Display) -> Self {
        Error::Invalid(why.to_string()).into()
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self::new(error.kind(), error)
    }
}

impl From<PackageError> for Problem {
    fn from(error: PackageError) -> Self {
        // Its text is safe to show, and has the remedy on a line of its own.
        Self { kind: "bad-package".into(), message: error.to_string() }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = match self.kind.as_str() {
            "invalid" => StatusCode::BAD_REQUEST,
            "denied" => StatusCode::FORBIDDEN,
            "not-found" | "no-route" => StatusCode::NOT_FOUND,
            "wrong-method" => StatusCode::METHOD_NOT_ALLOWED,
            "conflict" | "would-deadlock" => StatusCode::CONFLICT,
            "bad-package" | "failed" => StatusCode::UNPROCESSABLE_ENTITY,
            "limit" => StatusCode::TOO_MANY_REQUESTS,
            "dead-object" => StatusCode::BAD_GATEWAY,
            "timed-out" => StatusCode::GATEWAY_TIMEOUT,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        (status, Json(Failure { error: self })).into_response()
    }
}
