//! A real S3 server on loopback, which a test can make fail.

use crate::scene::parse_settings;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use logstor_disk::sync::Mutex;
use logstor_events::Settings;
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::sync::Arc;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Health {
    #[default]
    Up,
    /// Hangs up without an answer. The port stays ours, so that no other test's server gets it.
    Down,
    /// Answers 503.
    Overloaded,
    /// Never answers.
    Silent,
}

#[derive(Default)]
pub struct Control {
    pub health: Health,
    /// The method, path and query of each request, and its storage class if it has one.
    pub requests: Vec<String>,
}

pub struct S3Server {
    pub control: Arc<Mutex<Control>>,
    port: u16,
    _runtime: Runtime,
    root: tempfile::TempDir,
}

impl S3Server {
    pub fn start() -> Self {
        let root = tempfile::tempdir().unwrap();
        std::fs::create_dir(root.path().join("logs")).unwrap();
        let mut service = S3ServiceBuilder::new(s3s_fs::FileSystem::new(&root).unwrap());
        service.set_auth(SimpleAuth::from_single("tester", "not-a-secret"));
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        // Unoptimised, the server's futures are very large.
        let runtime =
            runtime.worker_threads(1).thread_stack_size(32 << 20).enable_all().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let (port, control) = (listener.local_addr().unwrap().port(), Arc::default());
        runtime.spawn(serve(listener, service.build(), Arc::clone(&control)));
        Self { control, port, _runtime: runtime, root }
    }

    /// Settings under which every segment is due for this server at once.
    pub fn settings(&self, more: &str) -> Settings {
        let mut settings = parse_settings(more);
        settings.s3_bucket = Some("logs".into());
        settings.s3_region = Some("us-east-1".into());
        settings.s3_endpoint = Some(format!("http://127.0.0.1:{}", self.port));
        settings.s3_access_key_id = Some("tester".into());
        settings.s3_secret_access_key = Some("not-a-secret".into());
        // The one class besides the standard that this server knows.
        settings.cold_storage_class = "REDUCED_REDUNDANCY".into();
        (settings.warm_after, settings.local_grace_period) = Default::default();
        settings.wal_segment_size = 1 << 20;
        settings
    }

    /// An endpoint that passes on what it is sent at 640 KiB a second, at most.
    pub fn behind_a_slow_link(&self) -> String {
        let (listener, port) = (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), self.port);
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let mut server = TcpStream::connect(("127.0.0.1", port)).unwrap();
                let (mut from, mut to) = (server.try_clone().unwrap(), client.try_clone().unwrap());
                std::thread::spawn(move || std::io::copy(&mut from, &mut to));
                std::thread::spawn(move || {
                    let mut piece = [0; 16 << 10];
                    while let Ok(count @ 1..) = client.read(&mut piece)
                        && server.write_all(&piece[..count]).is_ok()
                    {
                        std::thread::sleep(std::time::Duration::from_millis(25));
                    }
                });
            }
        });
        endpoint
    }

    pub fn set_health(&self, health: Health) {
        self.control.lock().health = health;
    }

    pub fn take_requests(&self) -> Vec<String> {
        std::mem::take(&mut self.control.lock().requests)
    }

    pub fn path_of(&self, key: &str) -> PathBuf {
        self.root.path().join("logs").join(key)
    }
}

async fn serve(listener: TcpListener, service: S3Service, control: Arc<Mutex<Control>>) {
    while let Ok((socket, _)) = listener.accept().await {
        let (service, control) = (service.clone(), control.clone());
        let answer = service_fn(move |request: hyper::Request<hyper::body::Incoming>| {
            let (service, mut control) = (service.clone(), control.lock());
            let class = request
                .headers()
                .get("x-amz-storage-class")
                .map_or("", |class| class.to_str().unwrap());
            control.requests.push(format!("{} {} {class}", request.method(), request.uri()));
            let health = control.health;
            async move {
                match health {
                    Health::Up => Service::call(&service, request).await.map_err(|_| "no answer"),
                    Health::Down => Err("down"),
                    Health::Overloaded => {
                        Ok(hyper::Response::builder().status(503).body(s3s::Body::empty()).unwrap())
                    }
                    Health::Silent => std::future::pending().await,
                }
            }
        });
        tokio::spawn(
            hyper::server::conn::http1::Builder::new()
                .serve_connection(TokioIo::new(socket), answer),
        );
    }
}
