//! Posts each release to its endpoint, again and again until that gives an answer that is final.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::time::Duration;

use lgi_client::{Roots, transport};
use lgi_controller::{Shard, Topic};
use lgi_protocol::api::{Code, Endpoint, Problem, Release};
use lgi_protocol::limits::REASON_BYTES;
use lgi_protocol::text::printable;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;
use ureq::http::{StatusCode, Uri};

use crate::driver::Handle;

/// How long an endpoint has to answer.
const TIMEOUT: Duration = Duration::from_secs(30);
/// The first and the longest pause between two tries.
const PAUSES: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(16)];

type Failure = Box<dyn std::error::Error + Send + Sync>;

pub(crate) fn check_url(url: &str) -> Result<(), Problem> {
    match url.parse::<Uri>() {
        Ok(uri)
            if uri.host().is_some_and(|host| !host.is_empty())
                && matches!(uri.scheme_str(), Some("http" | "https")) =>
        {
            Ok(())
        }
        _ => Err(Code::BadRequest.because("that is no URL that starts with http:// or https://")),
    }
}

pub(crate) async fn run(controller: Handle) {
    controller.while_holding(Shard::HUB, || post_all(&controller)).await;
}

async fn post_all(controller: &Handle) {
    let http = transport(&Roots::default(), TIMEOUT);
    let mut listener = controller.listen(Topic::Releases);
    let (mut tries, mut busy, mut pauses) = (JoinSet::new(), BTreeSet::new(), BTreeMap::new());
    loop {
        let Ok(endpoints) = controller.ask(|controller| controller.endpoints()).await else {
            sleep(Duration::from_secs(1)).await;
            continue;
        };
        for Endpoint { name, url, unsettled, .. } in endpoints {
            if let Some(release) = unsettled.filter(|_| busy.insert(name.clone())) {
                let pause = pauses.remove(&name).unwrap_or(PAUSES[0]);
                let (controller, http) = (controller.clone(), http.clone());
                tries.spawn(async move {
                    let Err(why) = deliver(&controller, http, name.clone(), url, release).await
                    else {
                        return (name, None);
                    };
                    tracing::warn!(
                        "a release to {name} is tried again: {}",
                        printable(&why.to_string())
                    );
                    sleep(pause).await;
                    (name, Some(PAUSES[1].min(2 * pause)))
                });
            }
        }
        tokio::select! {
            () = listener.rung() => {}
            Some(Ok((name, pause))) = tries.join_next() => {
                busy.remove(&name);
                pauses.extend(pause.map(|pause| (name, pause)));
            }
        }
    }
}

async fn deliver(
    controller: &Handle,
    http: ureq::Agent,
    name: String,
    url: String,
    release: Release,
) -> Result<(), Failure> {
    let id = release.id;
    let refusal = spawn_blocking(move || post(&http, &url, &release)).await??;
    Ok(controller.ask(move |c| c.answer_release(&name, id, refusal.as_deref())).await?)
}

/// Gives the endpoint's reason if it refuses. Only 413 and 422 are that: a proxy or a changed
/// configuration can answer 403 or 404 to the repeat of a release that was taken, and a refund
/// would mint money.
fn post(http: &ureq::Agent, url: &str, release: &Release) -> Result<Option<String>, Failure> {
    let request = http.post(url).content_type("application/json");
    let request = request.header("idempotency-key", release.id.to_string());
    let response = request.send(serde_json::to_vec(release)?)?;
    match response.status() {
        status if status.is_success() => Ok(None),
        StatusCode::PAYLOAD_TOO_LARGE | StatusCode::UNPROCESSABLE_ENTITY => {
            let mut reason = Vec::new();
            response
                .into_body()
                .into_reader()
                .take(REASON_BYTES as u64)
                .read_to_end(&mut reason)?;
            Ok(Some(String::from_utf8_lossy(&reason).trim().to_owned()))
        }
        status => Err(format!("it answered {status}").into()),
    }
}
