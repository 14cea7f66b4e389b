/** Something that the gateway has done, such as a payment. */
export interface Effect {
  readonly id: number;
  /** What it was asked to do when it made this effect. */
  readonly thing: string;
  readonly key: string | undefined;
  isLive: boolean;
}

/** A service that answers a key it has seen with the effect it made then, undone or not. */
export class Gateway {
  readonly effects: Effect[] = [];
  private readonly byKey = new Map<string, Effect>();

  get live(): Effect[] {
    return this.effects.filter(({ isLive }) => isLive);
  }

  /** Without a key, each call makes an effect of its own. */
  make(thing: string, key: string | undefined): Effect {
    if (this.byKey.has(key)) return this.byKey.get(key);
    const effect = { id: this.effects.length, thing, key, isLive: true };
    this.effects.push(effect);
    if (key !== undefined) this.byKey.set(key, effect);
    return effect;
  }

  undo(id: number): void {
    this.effects[id].isLive = false;
  }
}
