import { CircleCheck, File, X } from "lucide-preact";
import type { JSX } from "preact";
import { Button } from "../ui/controls";
import { capitalized, formatBytes } from "../ui/format";
import { IconText } from "../ui/layout";
import { dismiss, enqueue, isUnderWay, type Upload, uploads } from "./uploads";

function State({ upload }: { upload: Upload }): JSX.Element {
  const progress = upload.progress.value;
  const { size, name } = upload.file;
  switch (progress.state) {
    case "waiting":
      return <span class="muted">Waiting</span>;
    case "sending":
      return (
        <>
          <progress aria-label={`Uploading ${name}`} max={size} value={progress.sentBytes} />
          <span class="muted">
            {formatBytes(progress.sentBytes)} of {formatBytes(size)}
          </span>
        </>
      );
    case "done":
      return (
        <span class="done" role="status">
          <IconText icon={CircleCheck}>Uploaded</IconText>
        </span>
      );
    case "exists":
      return (
        <>
          <span role="alert">A file of this name is already there.</span>
          <Button onClick={() => enqueue(upload, true)}>Replace</Button>
        </>
      );
    case "failed":
      return (
        <>
          <span class="failed" role="alert">
            {capitalized(progress.error.message)}. {progress.error.hint}
          </span>
          <Button onClick={() => enqueue(upload, false)}>Try again</Button>
        </>
      );
  }
}

function Item({ upload }: { upload: Upload }): JSX.Element {
  return (
    <li>
      <IconText icon={File}>
        <span class="clip">{upload.names.join("/")}</span>
      </IconText>
      <span class="spacer" />
      <State upload={upload} />
      <Button
        icon={X}
        label={isUnderWay(upload) ? "Cancel the upload" : "Dismiss"}
        look="quiet"
        onClick={() => dismiss(upload)}
      />
    </li>
  );
}

export function UploadList(): JSX.Element | null {
  if (uploads.value.length === 0) {
    return null;
  }
  return (
    <section class="uploads" aria-label="Uploads">
      <header>
        <h2>Uploads</h2>
        <Button look="quiet" onClick={() => uploads.value.filter((upload) => !isUnderWay(upload)).forEach(dismiss)}>
          Clear finished
        </Button>
      </header>
      <ul>
        {uploads.value.map((upload) => (
          <Item key={upload} upload={upload} />
        ))}
      </ul>
    </section>
  );
}
