import { authorization, withLogin } from "./client";
import { refusal, unreachable } from "./problem";

export interface UploadOptions {
  overwrite: boolean;
  signal: AbortSignal;
  onProgress: (sentBytes: number) => void;
}

/** Uses XMLHttpRequest, because `fetch` does not report how much it has sent. */
function send(path: string, file: File, { overwrite, signal, onProgress }: UploadOptions): Promise<void> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const request = new XMLHttpRequest();
    request.open("PUT", `api/files?path=${encodeURIComponent(path)}${overwrite ? "&overwrite=true" : ""}`);
    for (const [name, value] of Object.entries(authorization())) {
      request.setRequestHeader(name, value);
    }
    request.setRequestHeader("Content-Type", "application/octet-stream");
    request.upload.onprogress = (event) => onProgress(event.loaded);
    request.onload = () => (request.status < 300 ? resolve() : reject(refusal(request.status, request.responseText)));
    request.onerror = () => reject(unreachable());
    request.onabort = () => reject(signal.reason);
    signal.addEventListener("abort", () => request.abort());
    request.send(file);
  });
}

export function upload(path: string, file: File, options: UploadOptions): Promise<void> {
  return withLogin(() => send(path, file, options));
}
