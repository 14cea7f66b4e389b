import { Body, Controller, Get, NotFoundException, Param, Put, Query } from '@nestjs/common';
import { RequestSignal } from 'nestjs-typed-workflow';
import { Catalog } from './catalog.js';
import { ProductCaches } from './product-caches.js';
import { ProductCardsWorkflow } from './product-cards.workflow.js';
import { ProductPageWorkflow } from './product-page.workflow.js';
import { type ProductCard, ProductId, type ProductPage } from './product.model.js';
import { ProductParams, ProductsQuery, SetPriceDto } from './products.dto.js';

@Controller('products')
export class ProductsController {
  constructor(
    private readonly pages: ProductPageWorkflow,
    private readonly cards: ProductCardsWorkflow,
    private readonly catalog: Catalog,
    private readonly caches: ProductCaches,
  ) {}

  @Get(':id')
  page(@Param() { id }: ProductParams, @RequestSignal() signal: AbortSignal): Promise<ProductPage> {
    return this.pages.run(new ProductId(id), { signal });
  }

  /** In the order asked for. Unknown ids are left out. */
  @Get()
  async list(
    @Query() query: ProductsQuery,
    @RequestSignal() signal: AbortSignal,
  ): Promise<ProductCard[]> {
    const ids = query.ids.map((id) => new ProductId(id));
    const cards = await this.cards.run(ids, { signal });
    return [...cards.values()];
  }

  @Put(':id/price')
  async setPrice(@Param() params: ProductParams, @Body() body: SetPriceDto): Promise<ProductPage> {
    const id = new ProductId(params.id);
    const isKnown = await this.catalog.setPrice(id, body.cents);
    if (!isKnown) throw new NotFoundException(`There is no product ${id.value}.`);
    await this.caches.invalidate([id]);
    return this.pages.run(id);
  }
}
