/** Reports how far the pointer has moved since `start`, until it is let go. */
export function followDrag(start: PointerEvent, onMove: (right: number, down: number) => void): void {
  if (start.button !== 0) {
    return;
  }
  start.preventDefault();
  const ended = new AbortController();
  const options = { signal: ended.signal };
  addEventListener("pointermove", (now) => onMove(now.clientX - start.clientX, now.clientY - start.clientY), options);
  addEventListener("pointerup", () => ended.abort(), options);
  addEventListener("pointercancel", () => ended.abort(), options);
}
