// The platform's values that need no codec from the user. Each is stored as one string.
import { URL, URLSearchParams } from 'node:url';
import type { ValueCodec } from '../model/value-codec.js';
import { CheckedCodec } from './codecs.js';

type TypedArrayClass = (new (buffer: ArrayBuffer) => ArrayBufferView) & { prototype: object };

const base64Of = ({ buffer, byteOffset, byteLength }: ArrayBufferView) =>
  Buffer.from(buffer, byteOffset, byteLength).toString('base64');
// A copy, since a small Buffer is a slice of a pool that holds other data.
const bytesOf = (text: string) => new Uint8Array(Buffer.from(text, 'base64')).buffer;

const TYPED_ARRAYS = [
  ...['Int8', 'Uint8Clamped', 'Int16', 'Uint16', 'Int32', 'Uint32', 'BigInt64', 'BigUint64'],
  ...['Float16', 'Float32', 'Float64'],
].flatMap((kind) => (Reflect.get(globalThis, `${kind}Array`) as TypedArrayClass | undefined) ?? []);

const CODECS: ValueCodec<object, string>[] = [
  { type: URL, encode: (url: URL) => url.href, decode: (href) => new URL(href) },
  { type: URLSearchParams, encode: String, decode: (query) => new URLSearchParams(query) },
  {
    type: RegExp,
    encode: ({ lastIndex, flags, source }: RegExp) => `${lastIndex}/${flags}/${source}`,
    decode(text) {
      const [lastIndex, flags, ...source] = text.split('/');
      return Object.assign(new RegExp(source.join('/'), flags), { lastIndex: Number(lastIndex) });
    },
  },
  {
    type: ArrayBuffer,
    encode: (buffer: ArrayBuffer) => base64Of(new Uint8Array(buffer)),
    decode: bytesOf,
  },
  ...TYPED_ARRAYS.map((type) => ({
    type,
    encode: base64Of,
    decode: (text: string) => new type(bytesOf(text)),
  })),
];

export const BUILTIN_CODECS: ReadonlyMap<string, CheckedCodec> = new Map(
  CODECS.map((codec) => new CheckedCodec(codec, 'Builtin')).map((codec) => [codec.name, codec]),
);
