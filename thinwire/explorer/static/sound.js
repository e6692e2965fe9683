// Playing and recording.

const DECODING_RATE_HZ = 48000;
let context;

export function decode(bytes) {
  return new OfflineAudioContext(1, 1, DECODING_RATE_HZ).decodeAudioData(bytes);
}

/** Plays a span, telling `onTime` the position and at last null. Returns what stops it. */
export function play(buffer, [start, end], onTime) {
  context ??= new AudioContext();
  const source = new AudioBufferSourceNode(context, { buffer });
  const began = context.currentTime;
  let playing = true;
  const stop = () => {
    if (!playing) return;
    playing = false;
    source.stop();
    onTime(null);
  };
  const follow = () => {
    if (!playing) return;
    onTime(start + context.currentTime - began);
    requestAnimationFrame(follow);
  };
  source.onended = stop;
  source.connect(context.destination);
  source.start(0, start, end - start);
  follow();
  return stop;
}

/** Starts the microphone. `finished` gives a WAV file after `stop`, or after `maxSeconds`. */
export async function record(maxSeconds) {
  const audio = { echoCancellation: false, noiseSuppression: false };
  const stream = await navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
    throw new Error(`The microphone cannot be used: ${error.message}`);
  });
  const recorder = new MediaRecorder(stream);
  const timer = setTimeout(() => recorder.stop(), 1000 * maxSeconds);
  const finished = new Promise((resolve) => (recorder.ondataavailable = resolve)).then(
    async ({ data }) => {
      clearTimeout(timer);
      stream.getTracks().forEach((track) => track.stop());
      // Decoded here, so that the server needs nothing for the browser's own format.
      return asWav(await decode(await data.arrayBuffer()).catch(nothingRecorded));
    },
  );
  recorder.start();
  return { finished, stop: () => recorder.stop() };
}

function nothingRecorded() {
  throw new Error("Nothing was recorded; wait a moment before you stop.");
}

function asWav(buffer) {
  const samples = buffer.getChannelData(0);
  const [size, rate] = [samples.byteLength, buffer.sampleRate];
  const [floatTag, channels] = [3, 1];
  return new Blob([
    "RIFF", Uint32Array.of(36 + size), "WAVE",
    "fmt ", Uint32Array.of(16), Uint16Array.of(floatTag, channels),
    Uint32Array.of(rate, 4 * rate), Uint16Array.of(4, 32),
    "data", Uint32Array.of(size), samples,
  ]);
}
